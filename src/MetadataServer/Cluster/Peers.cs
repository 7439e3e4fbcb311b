using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>The other servers: their addresses, from the roster, and connections to them, opened on demand.</summary>
internal sealed class Peers(Node node, IMembershipStore store, Pins pins, NameReplicas replicas)
{
    // Up to two connections for each server. Forwards that bring back replicas use a lock session, which closes when its lease expires.
    // Other calls, such as an operator's, must outlast that, and so have a plain connection.
    private readonly Dictionary<(uint Incarnation, bool HasReplicas), OutboundConnection> _connections = [];
    private Roster? _roster;
    private long _lastDeparture;
    private bool _closed;

    public Roster? Roster => _roster;

    public bool IsGone(uint incarnation) => _roster is { } roster && roster.IsGone(incarnation);

    /// <summary>The time since this server last noticed that a member had gone, or since it first read the roster.</summary>
    public TimeSpan SinceDeparture => node.Clock.GetElapsedTime(_lastDeparture);

    public async ValueTask<string?> AddressAsync(uint incarnation) =>
        (incarnation > (_roster?.LastIncarnation ?? 0) ? await RefreshAsync() : _roster)?.Find(incarnation)?.Address;

    public async ValueTask<Roster> RefreshAsync()
    {
        var roster = await store.ReadRosterAsync();
        static long Departed(Roster? known) => known is null ? -1 : known.LastIncarnation - known.Members.Count;
        _lastDeparture = Departed(roster) > Departed(_roster) ? node.Clock.GetTimestamp() : _lastDeparture;
        _roster = roster.LastIncarnation >= (_roster?.LastIncarnation ?? 0) ? roster : _roster;
        pins.Observe(_roster!);

        // Close the connections to departed servers. That ends the calls to a hung server as soon as its keys can have a new host.
        foreach (var gone in _connections.Keys.Where(peer => roster.IsGone(peer.Incarnation)).ToList())
        {
            _connections.Remove(gone, out var connection);

            // Lock sessions are keyed by address, so a new server at the same address may share this connection.
            if (!_connections.ContainsValue(connection!))
            {
                connection!.Close($"server {gone.Incarnation} has left the cluster");
            }
        }

        return roster;
    }

    public ValueTask<Message> CallAsync(uint incarnation, Message request, Deadline deadline) =>
        CallAsync(incarnation, hasReplicas: false, request, deadline);

    public ValueTask<Message> ForwardAsync(uint incarnation, Forward forward, Deadline deadline) =>
        CallAsync(incarnation, replicas.AreOn, forward, deadline);

    /// <summary>Releases this server's replicas, so that their hosts need not wait for a lease, and then closes the connections.</summary>
    public async Task CloseAsync()
    {
        _closed = true;
        await replicas.CloseAsync();
        foreach (var connection in _connections.Values)
        {
            connection.Close("the incarnation has ended");
        }
    }

    private async ValueTask<Message> CallAsync(uint incarnation, bool hasReplicas, Message request, Deadline deadline)
    {
        if (incarnation > (_roster?.LastIncarnation ?? 0))
        {
            await RefreshAsync();
        }

        if (!_connections.TryGetValue((incarnation, hasReplicas), out var connection) || connection.Closed is not null)
        {
            if (_closed || _roster?.Find(incarnation) is not { Address: var address })
            {
                return Failure.Unavailable($"server {incarnation} has left the cluster");
            }

            connection = hasReplicas ? replicas.ConnectionTo(address) : new OutboundConnection(node, address, store.Id);
            _connections[(incarnation, hasReplicas)] = connection;
        }

        return await connection.CallAsync(request, deadline);
    }
}
