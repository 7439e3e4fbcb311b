using Bwmms.Protocol;
using static Bwmms.Verification.ClusterEventKind;

namespace Bwmms.Verification;

/// <summary>Watches the connections between servers and balancers, and logs what the cluster net has steps for.</summary>
internal sealed class ClusterRecorder
{
    private readonly SimCluster _cluster;
    private readonly FollowedKeys _keys;
    private readonly EntryRecorder _entries;
    private readonly LeaseRecorder _leases;

    // By either end of the connection, until that end is closed.
    private readonly Dictionary<SimChannel, Session> _sessions = [];

    // That of the frame which is being received. Its receiver may close the connection meanwhile.
    private Session? _receiver;

    public ClusterRecorder(SimCluster cluster)
    {
        (_cluster, Log) = (cluster, ClusterPlayer.NewLog(() => cluster.World.Now));
        (_keys, _leases) = (new FollowedKeys(Log), new LeaseRecorder(cluster, Log));
        _entries = new EntryRecorder(Log, _keys, _leases);
        cluster.Audit.Monitor.Fired += _entries.OnTransition;
        cluster.Network.Sending += OnSending;
        cluster.Network.Receiving += OnReceiving;
        cluster.Network.Received += OnReceived;
        cluster.Network.Closing += OnClosing;
    }

    public RunLog<ClusterEvent> Log { get; }

    public static string PartyOf(uint incarnation) => $"server {incarnation}";

    private void OnSending(Delivery delivery)
    {
        var sender = delivery.To.Peer;
        switch (delivery.Message)
        {
            case Join join:
                _sessions[sender] = _sessions[delivery.To] = new Session(join.Incarnation, join.Term, sender.Process!);
                break;
            case Joined { GrantSize: not 1 }:
                _keys.NoteRanges();
                break;
            case Report report:
                OnReport(_sessions[sender], report);
                break;
            case Orders orders:
                _leases.Look();
                OnOrders(_sessions[sender], orders);
                break;
        }
    }

    private void OnReport(Session session, Report report)
    {
        if (!report.IsLast)
        {
            _keys.LeaveBounds("a report of several pages");
        }

        if (!session.HasReported)
        {
            (session.HasReported, session.Numbers) = (true, report.Holdings.ToDictionary(held => held.Key, held => held.Grant));
            Log.Add(session.Party, new(ReportSent, session.Term, [.. session.Numbers.Keys]));
            _leases.Watch(session.Incarnation, session.Server);
            LogHangUp(session, session.IsClosedAtBalancer ? BalancerHungUp : null);
        }
    }

    private void OnOrders(Session session, Orders orders)
    {
        foreach (var order in orders.Items.Where(order => _keys.Includes(order.Key)))
        {
            if (order.Kind == OrderKind.Split)
            {
                _keys.NoteSplit(order.Key);
            }
            else if (order.Kind == OrderKind.Decision && order.Host == session.Incarnation)
            {
                session.Numbers[order.Key] = order.Grant;
                _keys.NoteHost(order.Key, session.Party);
                Log.Add(order.Key, session.Party, new(GrantSent, session.Term));
            }
            else if (order.Kind == OrderKind.Recall && session.HeardSinceOrders.TryGetValue(new Holding(order.Key, order.Grant), out long heard))
            {
                // Orders wait for a turn of the balancer's strand, and this one was given before the release that it heard meanwhile.
                Log.AddBefore(heard, order.Key, session.Party, new(RecallSent, session.Term));
            }
            else if (order.Kind == OrderKind.Recall)
            {
                Log.Add(order.Key, session.Party, new(RecallSent, session.Term));
            }
        }

        session.HeardSinceOrders.Clear();
    }

    private void OnReceiving(Delivery delivery)
    {
        _receiver = delivery.Message is Report or Asks or Orders { Items.Count: > 0 } ? _sessions[delivery.To] : null;
        switch (delivery.Message)
        {
            case Report { IsLast: true }:
                Log.Add(_receiver!.Party, new(ReportHeard, _receiver.Term));
                break;
            case Asks asks:
                OnReleases(_receiver!, asks.Releases);
                break;
            case Orders { Items.Count: > 0 }:
                _entries.BeginOrders();
                break;
        }
    }

    private void OnReleases(Session session, IReadOnlyList<Holding> releases)
    {
        foreach (var release in releases.Where(release => _keys.Includes(release.Key)))
        {
            bool isLatest = session.Numbers.GetValueOrDefault(release.Key) == release.Grant;
            Log.Add(release.Key, session.Party, new(isLatest ? ReleaseHeard : StaleReleaseHeard, session.Term));
            session.HeardSinceOrders.TryAdd(release, Log.Position);
        }
    }

    private void OnReceived(Delivery delivery)
    {
        if (delivery.Message is Orders { Items.Count: > 0 } orders)
        {
            _entries.EndOrders(_receiver!.Incarnation, _receiver.Term, orders.Items);
        }
        else if (delivery.Message is Asks { Releases.Count: > 0 } asks)
        {
            LookAtTable(delivery.To.Process!, _receiver!, asks.Releases);
        }
    }

    /// <summary>No frame says what a release did. Without this, one that wrongly frees a key would show only at the next grant.</summary>
    private void LookAtTable(SimProcess balancer, Session session, IReadOnlyList<Holding> releases)
    {
        if (_cluster.Balancers.Find(machine => machine.Process == balancer)?.Balancer?.Leadership is { Table: var table })
        {
            var keys = releases.Select(release => release.Key).Where(_keys.Includes);
            foreach (var key in keys.Where(key => table.HostOf(key)?.Incarnation != session.Incarnation))
            {
                Log.Add(key, session.Party, new(NotInTable, session.Term));
            }
        }
    }

    private void OnClosing(SimChannel end)
    {
        if (_sessions.Remove(end, out var session))
        {
            session.IsClosedAtBalancer |= end.Process != session.Server;
            LogHangUp(session, end.Process == session.Server ? ServerHungUp : BalancerHungUp);
        }
    }

    /// <summary>To the net, a session begins with its report.</summary>
    private void LogHangUp(Session session, ClusterEventKind? kind)
    {
        if (session.HasReported && kind is not null)
        {
            Log.Add(session.Party, new(kind.Value, session.Term));
        }
    }

    private sealed record Session(uint Incarnation, uint Term, SimProcess Server)
    {
        public string Party { get; } = PartyOf(Incarnation);

        public bool HasReported { get; set; }

        public bool IsClosedAtBalancer { get; set; }

        /// <summary>The latest number under which each key was reported or granted.</summary>
        public Dictionary<InodeKey, ulong> Numbers { get; set; } = [];

        /// <summary>The releases that the balancer has heard since it last sent orders, and their positions in the log.</summary>
        public Dictionary<Holding, long> HeardSinceOrders { get; } = [];
    }
}
