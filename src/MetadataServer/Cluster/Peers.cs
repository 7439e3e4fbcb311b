using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>The other servers: their addresses, from the roster, and a connection to each that has been needed.</summary>
internal sealed class Peers(Node node, IMembershipStore store, Pins pins)
{
    private readonly Dictionary<uint, OutboundConnection> _connections = [];
    private Roster? _roster;
    private long _lastDeparture;
    private bool _closed;

    public Roster? Roster => _roster;

    public bool IsGone(uint incarnation) => _roster is { } roster && roster.IsGone(incarnation);

    /// <summary>Since this server last saw that one had gone, or first read the roster.</summary>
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

        // Calls to a server that hangs end here, as soon as its keys can have a new host.
        foreach (uint gone in _connections.Keys.Where(roster.IsGone).ToList())
        {
            _connections.Remove(gone, out var connection);
            connection!.Close($"server {gone} has left the cluster");
        }

        return roster;
    }

    public async ValueTask<Message> CallAsync(uint incarnation, Message request, Deadline deadline)
    {
        if (incarnation > (_roster?.LastIncarnation ?? 0))
        {
            await RefreshAsync();
        }

        if (!_connections.TryGetValue(incarnation, out var connection) || connection.Closed is not null)
        {
            if (_closed || _roster?.Find(incarnation) is not { } member)
            {
                return Failure.Unavailable($"server {incarnation} has left the cluster");
            }

            _connections[incarnation] = connection = new OutboundConnection(node, member.Address, store.Id);
        }

        return await connection.CallAsync(request, deadline);
    }

    public void Close()
    {
        _closed = true;
        foreach (var connection in _connections.Values)
        {
            connection.Close("the incarnation has ended");
        }
    }
}
