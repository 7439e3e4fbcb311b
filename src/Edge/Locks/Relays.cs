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
    private readonly Dictionary<InboundConnection, OutboundConnection> _relays = [];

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

    private OutboundConnection For(InboundConnection client) => _relays.GetValueOrDefault(client)
        ?? (_relays[client] = new OutboundConnection(far, upstream.Address, upstream.StoreId, Features.Relay)
        {
            OnNotice = client.Notify,
            OnClosed = () => client.Close(Failure.Unavailable("the edge has lost its connection to the server")),
        });
}
