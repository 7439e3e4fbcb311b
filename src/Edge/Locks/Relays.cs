using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Edge;

/// <summary>Passes on the connections over which the site's clients log changes, each on a connection of its own to the edge's server.</summary>
/// <remarks>
/// To that server such a client is a holder like any other, for which it revokes the edge's own locks. So the edge holds none of these changes,
/// and can lose none. A change of names would have had to cross the WAN anyway.
/// </remarks>
internal sealed class Relays(Node far, Dispatcher upstream)
{
    private const int MaxGrants = 262_144;

    private readonly Dictionary<InboundConnection, OutboundConnection> _relays = [];

    // The numbers of the X grants that have been relayed. An inode that a client has made has one of them too.
    private readonly BoundedMap<ulong, bool> _grants = new(MaxGrants);
    private Deadline _strandedUntil = far.In(TimeSpan.Zero);
    private int _strandedLogs;

    /// <summary>
    /// Whether a client that has lost its relay is writing its log back through this edge. The edge must then spare that client's grants, or the
    /// client's own lookups, which the edge passes on as its own, would cost it its log.
    /// </summary>
    public bool HasStrandedWriter => _strandedLogs > 0 || !_strandedUntil.HasPassed;

    public bool IsWritingBack(Holding writer) => HasStrandedWriter && _grants.TryPeek(writer.Grant, out _);

    /// <summary>Passes on a write-back that has not come on a relayed connection.</summary>
    public async ValueTask<Message> PassAsync(ApplyLog log)
    {
        _strandedLogs++;
        var answer = await upstream.CallAsync(log);

        // The client needs time to send the next.
        (_strandedLogs, _strandedUntil) = (_strandedLogs - 1, far.In(upstream.Lease));
        return answer;
    }

    public Task<Message> CallAsync(InboundConnection client, FsRequest request, Deadline deadline) => For(client).CallAsync(request, deadline);

    /// <summary>Passes on a lock request or release. Returns false for any other message.</summary>
    public bool Notify(InboundConnection client, Message notice)
    {
        if (notice is LockRequest or LockRelease)
        {
            For(client).Notify(notice);
        }

        return notice is LockRequest or LockRelease;
    }

    public void OnClosed(InboundConnection client)
    {
        if (_relays.Remove(client, out var relay))
        {
            relay.Close("the client has gone");
        }
    }

    private void Hear(InboundConnection client, Message notice)
    {
        if (notice is LockGrant { Mode: LockMode.X } grant)
        {
            _grants.Set(grant.Number, true);
        }

        client.Notify(notice);
    }

    private OutboundConnection For(InboundConnection client) => _relays.GetValueOrDefault(client)
        ?? (_relays[client] = new OutboundConnection(far, upstream.Address, upstream.StoreId, Features.Relay)
        {
            OnNotice = notice => Hear(client, notice),
            OnClosed = () => client.Close(Failure.Unavailable("the edge has lost its connection to the server")),
        });
}
