namespace Bwmms.Client;

/// <summary>When a client's change is durable. With either value, every other client sees it as soon as its call has returned.</summary>
public enum Durability
{
    /// <summary>A change to a name or an attribute is durable when its call returns, and a write when its file has been flushed or closed.</summary>
    Call,

    /// <summary>
    /// The client answers most changes itself, and writes them back in order. They are durable after <see cref="BwmmsClient.SyncAsync"/>, after a
    /// flush of their file, or within about five seconds. If the client dies sooner, its latest changes are lost, and the rest are whole.
    /// </summary>
    Sync,
}
