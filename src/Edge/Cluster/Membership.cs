using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Edge;

/// <summary>Tracks which of a site's edges are alive, with the SWIM protocol.</summary>
/// <remarks>
/// 1. In each round, this edge pings one other edge.
/// 2. If the ping fails, it asks a few others to ping that edge. If they fail too, it marks the edge as suspect.
/// 3. A suspect that hears of the suspicion refutes it by raising its incarnation number.
/// 4. A suspect that does not refute within a few rounds is marked dead, and leaves the <see cref="Ring"/>.
///
/// Every ping and answer carries the sender's whole list of edges, which is short for one site. They travel on ordinary connections, so
/// only holders of the server token can take part.
/// </remarks>
internal sealed class Membership
{
    public const int MaxEdges = 256;

    private const int Helpers = 3;
    private const int RoundsToRefute = 4;
    private const int RoundsBetweenJoins = 4;
    private const int RoundsToForget = 600;

    private readonly Node _node;
    private readonly ulong _storeId;
    private readonly KnownEdges _known;
    private readonly EdgeOptions _options;
    private readonly Dictionary<string, (Rumour Rumour, long SinceRound)> _others = [];

    // Forwards have a separate connection to each edge. A forwarded change can wait for a CacheOrder that its receiver sends back. If the
    // two shared a connection, forwards in both directions could fill the windows, and those orders could not be sent.
    private readonly Dictionary<(string Address, bool IsForForwards), OutboundConnection> _connections = [];
    private readonly HashSet<string> _complainedOf = [];
    private Rumour _self;
    private long _round;

    /// <param name="node">The node that serves the site.</param>
    /// <param name="storeId">Identifies the file system. Edges of another one are refused.</param>
    /// <param name="known">This edge, and those that may hold writes. It is told of each edge that is alive.</param>
    /// <param name="options">The edges to join, and how often to ping.</param>
    /// <param name="measure">Returns the bytes in the disk tier, and the number of requests so far.</param>
    public Membership(Node node, ulong storeId, KnownEdges known, EdgeOptions options, Func<(long UsedBytes, long Requests)> measure)
    {
        (_node, _storeId, _known, _options, var self) = (node, storeId, known, options, known.Self);
        _self = new Rumour(self.Address, Incarnation: 0, PeerState.Alive, options.DiskBytes, Heartbeat: 0, UsedBytes: 0, Load: 0) { Id = self.Id };
        Ring = new Ring([(self.Address, options.DiskBytes)]);
        node.Spawn(() => RunAsync(measure));
    }

    /// <summary>The ring of the edges that are alive or only suspected.</summary>
    public Ring Ring { get; private set; }

    public IReadOnlyList<Rumour> Known => [_self, .. _others.Values.Select(other => other.Rumour)];

    private TimeSpan Period => _options.GossipEvery;

    private List<string> Living => [.. _others.Values.Where(other => other.Rumour.State != PeerState.Dead).Select(other => other.Rumour.Address)];

    public async ValueTask<Message> AnswerAsync(Gossip gossip)
    {
        Hear(gossip);
        return gossip.For.Length == 0 || (_others.ContainsKey(gossip.For) && await PingAsync(gossip.For, Period / 2) is Gossip)
            ? new Gossip(Known)
            : Failure.Unavailable("that edge does not answer here either");
    }

    public Task<Message> CallAsync(string address, Message request, Deadline deadline)
    {
        var key = (address, request is Forward);
        if (_connections.GetValueOrDefault(key) is not { Closed: null } connection)
        {
            connection = _connections[key] = new OutboundConnection(_node, address, _storeId);
        }

        return connection.CallAsync(request, deadline);
    }

    /// <summary>Sends a request to every other edge on the ring.</summary>
    public List<Task<Message>> CallAll(Message request)
    {
        var deadline = _node.In(_options.Cache.FailoverTimeout);
        return [.. Ring.Addresses.Where(address => address != _self.Address).Select(address => CallAsync(address, request, deadline))];
    }

    /// <summary>Tells the other edges that this one is leaving, so that they need not detect it by failed pings.</summary>
    public void Leave()
    {
        _self = _self with { State = PeerState.Dead };
        Living.ForEach(address => _ = CallAsync(address, new Gossip(Known), _node.In(Period)));
    }

    private async Task RunAsync(Func<(long UsedBytes, long Requests)> measure)
    {
        Queue<string> turns = [];
        for (long requestsBefore = 0; !_node.IsStopping; _round++)
        {
            var (usedBytes, requests) = measure();
            _self = _self with
            {
                Heartbeat = _self.Heartbeat + 1,
                UsedBytes = usedBytes,
                Load = (long)((requests - requestsBefore) / Period.TotalSeconds),
            };
            requestsBefore = requests;

            // Ping every edge once, in random order, before pinging any again. That bounds how long a failure goes unnoticed.
            turns = turns.Count > 0 ? turns : new(Shuffled(Living));
            if (turns.TryDequeue(out string? target))
            {
                _node.Run(() => ProbeAsync(target));
            }

            // Also ping dead edges now and then, so that a partitioned site joins up again, and an edge that has moved finds its site.
            var absent = _options.Join.Union(_others.Keys).Union(_known.Addresses).Except([_self.Address, .. Living]);
            foreach (string address in _round % RoundsBetweenJoins == 0 ? Shuffled(absent).Take(Helpers) : [])
            {
                _node.Run(() => JoinAsync(address));
            }

            Age();
            await _node.Delay(Period);
        }

        _connections.Values.ToList().ForEach(connection => connection.Retire());
    }

    private string[] Shuffled(IEnumerable<string> addresses)
    {
        string[] shuffled = [.. addresses];
        _node.Random.Shuffle(shuffled);
        return shuffled;
    }

    private async Task JoinAsync(string address)
    {
        if (await PingAsync(address, Period * RoundsBetweenJoins) is Failure failure && !_others.ContainsKey(address) && _complainedOf.Add(address))
        {
            _node.Log.CannotJoin(address, failure.Reason);
        }
    }

    private async Task ProbeAsync(string target)
    {
        if (_others.GetValueOrDefault(target).Rumour is not { Address: not null, State: not PeerState.Dead } before
            || await PingAsync(target, Period) is Gossip)
        {
            return;
        }

        bool isReached = false;
        foreach (var ping in Shuffled(Living.Except([target])).Take(Helpers).Select(helper => PingAsync(helper, Period, target)).ToList())
        {
            isReached |= await ping is Gossip;
        }

        Learn(before with { State = isReached ? before.State : PeerState.Suspect });
    }

    private async Task<Message> PingAsync(string address, TimeSpan within, string target = "")
    {
        var answer = await CallAsync(address, new Gossip(Known, target), _node.In(within));
        Hear(answer as Gossip ?? new Gossip([]));
        return answer;
    }

    private void Age()
    {
        foreach (var (rumour, since) in _others.Values.ToList())
        {
            if (rumour.State == PeerState.Suspect && _round - since > RoundsToRefute)
            {
                Learn(rumour with { State = PeerState.Dead });
            }
            else if (rumour.State == PeerState.Dead && _round - since > RoundsToForget && _others.Remove(rumour.Address))
            {
                foreach (bool isForForwards in (bool[])[false, true])
                {
                    _connections.Remove((rumour.Address, isForForwards), out var connection);
                    connection?.Close("that edge has been forgotten");
                }
            }
        }
    }

    private void Hear(Gossip gossip)
    {
        foreach (var rumour in gossip.Rumours)
        {
            if (rumour.Address != _self.Address)
            {
                Learn(rumour);
            }
            else if (_self.State == PeerState.Alive && rumour.Incarnation >= _self.Incarnation
                && (rumour.State != PeerState.Alive || rumour.Incarnation > _self.Incarnation || rumour.Heartbeat > _self.Heartbeat))
            {
                // Refute the rumour: it says that this edge is suspect or dead, or it describes an earlier process at this address.
                _self = _self with { Incarnation = rumour.Incarnation + 1 };
            }
        }

        // The first rumour is the sender's own word. If the sender counts as dead, it may be a late one from an edge that has left.
        if (gossip.Rumours is [var sender, ..] && _others.TryGetValue(sender.Address, out var other) && other.Rumour.State != PeerState.Dead)
        {
            _known.OnAlive(new(sender.Id, sender.Address));
        }
    }

    private void Learn(Rumour rumour)
    {
        bool isKnown = _others.TryGetValue(rumour.Address, out var known);
        var old = known.Rumour;

        // Ignore the death of an unknown edge. Otherwise edges would keep teaching each other the dead ones that they had forgotten.
        if (isKnown
            ? (rumour.Incarnation, rumour.State, rumour.Heartbeat).CompareTo((old.Incarnation, old.State, old.Heartbeat)) <= 0
            : rumour.State == PeerState.Dead || _others.Count == MaxEdges - 1 || NetworkAddress.Parse(rumour.Address) is null)
        {
            return;
        }

        bool isNews = !isKnown || (rumour.Incarnation, rumour.State) != (old.Incarnation, old.State);
        _others[rumour.Address] = (rumour, isNews ? _round : known.SinceRound);
        if (!isKnown || rumour.State != old.State)
        {
            _node.Log.PeerIs(rumour.Address, rumour.State);
        }

        // A rumour with no id may have lost it at an edge of 0.1.0, and be about an edge that has moved since.
        if ((isNews || rumour.Id != old.Id) && rumour is { State: PeerState.Alive, Id: not 0 })
        {
            _known.OnAlive(new(rumour.Id, rumour.Address));
        }

        if (!isKnown || (rumour.State == PeerState.Dead, rumour.CapacityBytes) != (old.State == PeerState.Dead, old.CapacityBytes))
        {
            Ring = new Ring(
                [.. Known.Where(edge => edge == _self || edge.State != PeerState.Dead).Select(edge => (edge.Address, edge.CapacityBytes))]);
        }
    }
}
