namespace Bwmms.MetadataServer;

/// <summary>What one incarnation has been asked, by clients and by other servers.</summary>
internal sealed class Traffic
{
    /// <summary>Requests from clients that it has answered, those for cache locks included.</summary>
    public long Requests { get; private set; }

    /// <summary>Those of them that waited for the balancer, here or on another server.</summary>
    public long Waited { get; private set; }

    /// <summary>Requests, forwards, replies to its own forwards, and lock messages: all that it received for the file system's sake.</summary>
    public long Messages { get; private set; }

    /// <summary>Operations whose last step ran here, wherever their clients had sent them.</summary>
    public long Finished { get; private set; }

    public void CountFinished() => Finished++;

    public void CountAnswer(bool waited) => (Requests, Waited) = (Requests + 1, Waited + (waited ? 1 : 0));

    public void CountMessage() => Messages++;
}
