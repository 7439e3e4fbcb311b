using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Client;

/// <summary>Logs when a mount or an edge loses the servers, and when it has them again. It probes them only while no request is answered.</summary>
internal sealed class ServerWatch
{
    private long _lostAt;

    public ServerWatch(Node node, Dispatcher upstream) => node.Spawn(() => WatchAsync(node, upstream));

    public bool IsCutOff { get; private set; }

    private async Task WatchAsync(Node node, Dispatcher upstream)
    {
        for (long results = upstream.Results; ; results = upstream.Results)
        {
            await node.Delay(IsCutOff ? upstream.Lease / 5 : upstream.Lease);

            // An edge that is cut off still answers some requests, so those prove nothing.
            var failure = upstream.Results > results && !IsCutOff ? null : await upstream.Endpoints.ProbeAsync();
            if (node.IsStopping)
            {
                return;
            }

            failure ??= upstream.Endpoints.IsEdgeCutOff ? Failure.Unavailable("its edge cannot reach them") : null;
            if (failure is not null && !IsCutOff)
            {
                _lostAt = node.Clock.GetTimestamp();
                node.Log.LostServers(failure.Reason);
            }
            else if (failure is null && IsCutOff)
            {
                node.Log.HasServersAgain((long)node.Clock.GetElapsedTime(_lostAt).TotalSeconds);
            }

            IsCutOff = failure is not null;
        }
    }
}
