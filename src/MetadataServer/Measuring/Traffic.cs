namespace Bwmms.MetadataServer;

/// <summary>Counts the work that clients and other servers have given one incarnation.</summary>
internal sealed class Traffic
{
    /// <summary>Clients' requests that have been answered, including requests for cache locks.</summary>
    public long Requests { get; private set; }

    /// <summary>How many of <see cref="Requests"/> waited for the balancer, here or on another server.</summary>
    public long Waited { get; private set; }

    /// <summary>Messages received for file system work: requests, forwards, replies to this server's forwards, and lock messages.</summary>
    public long Messages { get; private set; }

    /// <summary>Operations whose last step ran here, wherever their clients had sent them.</summary>
    public long Finished { get; private set; }

    public void CountFinished() => Finished++;

    public void CountAnswer(bool waited) => (Requests, Waited) = (Requests + 1, Waited + (waited ? 1 : 0));

    public void CountMessage() => Messages++;
}
