using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Edge;

/// <summary>
/// SWIM. Each round an edge pings one other; if that fails it asks a few more to try, and then suspects it. A suspect
/// that does not refute in time is dead. Every ping and answer carries all that its sender knows, which is little for the
/// size of a site. They travel on ordinary connections, so only the holders of the server token take part.
/// </summary>
internal sealed class Membership
{
    public const int MaxEdges = 256;

    private const int Helpers = 3;
    private const int RoundsToRefute = 4;
    private const int RoundsBetweenJoins = 4;
    private const int RoundsToForget = 600;

    private readonly Node _node;
    private readonly ulong _storeId;
    private readonly EdgeOptions _options;
    private readonly Dictionary<string, (Rumour Rumour, long SinceRound)> _others = [];

    // A forwarded change waits for an order that goes the other way, so forwards must not fill the window that orders need.
    private readonly Dictionary<(string Address, bool IsForForwards), OutboundConnection> _connections = [];
    private readonly HashSet<string> _complainedOf = [];
    private Rumour _self;
    private long _round;

    /// <param name="node">The site's.</param>
    /// <param name="storeId">Edges of another file system are refused.</param>
    /// <param name="address">This edge's.</param>
    /// <param name="options">Whom to join, and how often to ping.</param>
    /// <param name="measure">The bytes in use, and the requests so far.</param>
    public Membership(Node node, ulong storeId, string address, EdgeOptions options, Func<(long UsedBytes, long Requests)> measure)
    {
        (_node, _storeId, _options) = (node, storeId, options);
        _self = new Rumour(address, Incarnation: 0, PeerState.Alive, options.DiskBytes, Heartbeat: 0, UsedBytes: 0, Load: 0);
        Ring = new Ring([(address, options.DiskBytes)]);
        node.Spawn(() => RunAsync(measure));
    }

    /// <summary>Of those that are alive or only suspected.</summary>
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

    /// <summary>Tells the others, so that they need not find out.</summary>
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
            _self = _self with { Heartbeat = _self.Heartbeat + 1, UsedBytes = usedBytes, Load = (long)((requests - requestsBefore) / Period.TotalSeconds) };
            requestsBefore = requests;

            // In turn, in a new order each time round, which bounds how long a failure goes unnoticed.
            turns = turns.Count > 0 ? turns : new(Shuffled(Living));
            if (turns.TryDequeue(out string? target))
            {
                _node.Run(() => ProbeAsync(target));
            }

            // The dead are tried too, which mends a site that was split.
            var absent = _options.Join.Union(_others.Keys).Except([_self.Address, .. Living]);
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
                // It is suspected, or this is about an earlier process at the same address.
                _self = _self with { Incarnation = rumour.Incarnation + 1 };
            }
        }
    }

    private void Learn(Rumour rumour)
    {
        bool isKnown = _others.TryGetValue(rumour.Address, out var known);
        var old = known.Rumour;

        // The death of a stranger is no news, or the dead could never be forgotten.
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

        if (!isKnown || (rumour.State == PeerState.Dead, rumour.CapacityBytes) != (old.State == PeerState.Dead, old.CapacityBytes))
        {
            Ring = new Ring(
                [.. Known.Where(edge => edge == _self || edge.State != PeerState.Dead).Select(edge => (edge.Address, edge.CapacityBytes))]);
        }
    }
}
