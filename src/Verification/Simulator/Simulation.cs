using Bwmms.BalancerServer;
using Bwmms.MetadataServer;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Verification;

/// <summary><paramref name="Violation"/> is null if the run passed. The same seed gives the same <paramref name="Digest"/>.</summary>
internal sealed record SimulationResult(
    int Seed, string? Violation, ulong Digest, TimeSpan Time, long Answered, long TimedOut, int Commits, int Faults,
    Dictionary<string, long> Firings, Dictionary<string, long> Operations, Dictionary<string, long> Flags, Dictionary<string, long> Events,
    Dictionary<string, NetCounts> Nets);

/// <summary>One seed: a cluster of random shape must stay safe under faults and, once they stop, serve everything again.</summary>
internal sealed class Simulation
{
    /// <summary>Any two clocks then differ by just under <see cref="LeaseRules.MaxClockDrift"/>.</summary>
    public const double MaxClockError = 0.047;

    private const int StormLeases = 6;

    // Locks and orphans expire only after many leases. So some storms are this much longer, with as many requests.
    private const int LongStormFactor = 3;
    private const int MaxOpenPerClient = 4;
    private const int RequestsAfterHealing = 20;

    private readonly SimWorld _world;
    private readonly SimCluster _cluster;
    private readonly Workload _workload;
    private readonly OpenFileWorkload _openFiles;
    private readonly Coverage _coverage;
    private readonly double _openFileShare;
    private readonly bool _isLong;
    private readonly bool _keepsGrantSize;
    private Nemesis? _nemesis;
    private CacheRun? _caches;

    private Simulation(int seed, int? grantSize, TextWriter? log)
    {
        _keepsGrantSize = grantSize is not null;
        _world = new SimWorld(seed, log);
        _cluster = new SimCluster(_world, new ClusterShape
        {
            Servers = _world.Random.Next(1, 5),
            Balancers = _world.Random.Next(1, 3),
            ClockError = _world.Pick([0, MaxClockError]),
            OldChance = _world.Pick([0, 0, 0, 0, 0.3]),
            Client = ClusterShape.UsualClient with { DirectRouting = _world.Chance(0.7) },
            Balancer = new BalancerOptions
            {
                Placement = _world.Pick(Enum.GetValues<PlacementPolicy>()),
                GrantSize = grantSize ?? _world.Pick(Nemesis.GrantSizes),
                Rebalance = _world.Chance(0.3),
                RebalanceAtPercent = 0,
            },
            Server = new ServerOptions
            {
                Capacity = _world.Pick([0, 1, 3, 8, 100, 100, 100]),
                HostedShare = _world.Pick([0, 0.5, 0.75, 1]),
                CachedNames = _world.Pick([0, 3, 100, 100]),
                ReplicatedNames = _world.Pick([0, 2, 100, 100]),
                KeysPerReservation = _world.Pick([1, 4]),
                IdleAfter = ClusterShape.Lease * _world.Pick([0.1, 1, 600]),
            },
        });
        _workload = new Workload(_world, _cluster.History);
        (_openFiles, _coverage) = (new OpenFileWorkload(_cluster, _workload), new Coverage(_cluster));
        _isLong = _world.Chance(0.12);
        _openFileShare = _isLong ? 0.4 : _world.Pick([0, 0.1, 0.4]);
    }

    /// <summary>
    /// With no <paramref name="grantSize"/>, the seed picks one, and may change it under the running cluster.
    /// With <paramref name="lockTiers"/>, clients cache under locks; with 2 there are edges too.
    /// </summary>
    public static SimulationResult Run(int seed, int? grantSize = null, TextWriter? log = null, int lockTiers = 0)
    {
        var run = new Simulation(seed, grantSize, log);
        var conformance = new NetConformance(run._cluster);
        string? violation = null;
        try
        {
            run.Storm(lockTiers);
            run.Calm();
        }
        catch (Exception error)
        {
            violation = error is ViolationException ? error.Message : error.ToString();
        }

        // A step that a net forbids comes first, since it is the likely cause of whatever stopped the run.
        var (nets, forbidden) = conformance.Check();
        violation = forbidden is null || violation is null ? forbidden ?? violation : $"{forbidden}. Later: {violation}";
        var (world, cluster) = (run._world, run._cluster);
        return new SimulationResult(
            seed, violation, world.Digest, world.Now, cluster.Clients.Sum(client => client.Answered), cluster.Clients.Sum(client => client.TimedOut),
            cluster.History.Commits, run._nemesis?.Strikes ?? 0, cluster.Audit.Monitor.Firings,
            run._coverage.Operations, run._coverage.Flags, run._coverage.Events, nets);
    }

    private void Storm(int lockTiers)
    {
        _caches = lockTiers > 0 ? new CacheRun(_cluster, _workload, hasEdges: lockTiers > 1) : null;
        for (int count = _world.Random.Next(2, 6); count > 0; count--)
        {
            AddClient();
        }

        var clientFaults = new ClientFaults(_cluster, AddClient);
        _nemesis = new Nemesis(_cluster, clientFaults, changesGrantSize: !_keepsGrantSize && _world.Chance(0.1));
        int stretch = _isLong ? LongStormFactor : 1;
        var longestGap = ClusterShape.Lease * stretch / _world.Pick([4, 10, 25]);
        for (var end = _world.Now + (ClusterShape.Lease * StormLeases * stretch); _world.Now < end;)
        {
            for (int burst = _world.Random.Next(1, 6); burst > 0; burst--)
            {
                NextOperations().ForEach(Submit);
            }

            _world.RunFor(_world.UpTo(longestGap));
            _caches?.Step();
            clientFaults.Step();
        }

        _nemesis.Stop();
    }

    private List<Operation> NextOperations() => [.. _workload.Next().Where(operation => _caches?.IsPrivate(operation) != true)];

    private void AddClient()
    {
        if (_caches is null)
        {
            _cluster.AddClient(firstServer: _cluster.Clients.Count);
        }
        else
        {
            _caches.AddClient();
        }
    }

    private void Submit(Operation operation)
    {
        var client = _world.Pick(_cluster.LivingClients);
        if (client.Open >= MaxOpenPerClient || _caches?.TrySubmit(client) == true)
        {
            return;
        }

        if (_world.Chance(_openFileShare))
        {
            _openFiles.Next(client);
        }
        else if (_caches is not null && operation.IsChange && (operation.Code > OpCode.Rename || _world.Chance(0.25)))
        {
            // The reference loses track of a file's contents once a cache has held a write to it, so most writes avoid caches.
            bool wouldBeHeld = operation is Write && client.Cache.IsOn && !client.Logs;
            var changer = wouldBeHeld ? _cluster.LivingClients.Find(other => !other.Cache.IsOn) : null;
            ChangeBetweenReads(client, ReadThatShows(operation), changer ?? client, operation);
        }
        else
        {
            client.Send(operation);
        }
    }

    private static Operation ReadThatShows(Operation change) =>
        change.Changes(Effects.ExtendedAttributes) ? new GetXattrs(change.Source)
        : change.ChangesContents ? new Read(change.Source, 0, ReadRule.BytesPerRead)
        : new Stat(change.HasTarget ? change.Target : change.Source);

    /// <summary>The first read fills the caches, which must then notice the change.</summary>
    private static void ChangeBetweenReads(SimClient reader, Operation read, SimClient changer, Operation change) =>
        reader.Send(read, then: () => changer.Send(change, then: () => reader.Send(read)));

    private void Calm()
    {
        _cluster.Heal();
        var calls = Enumerable.Range(0, RequestsAfterHealing).SelectMany(_ => NextOperations())
            .Select(operation => (Operation: operation, Answer: _world.Pick(_cluster.LivingClients).Send(operation)))
            .ToList();
        _cluster.Await(() => calls.TrueForAll(call => call.Answer.IsCompleted), "requests to end");
        if (calls.Find(call => call.Answer.Result is Failure) is ({ } operation, var answer))
        {
            throw new ViolationException($"no progress: with no fault left, {Words.For(operation)} ended in {Words.For(answer.Result)}");
        }

        if (_isLong)
        {
            _openFiles.AwaitSweeping();
        }

        _openFiles.CloseAll();
        _caches?.Finish();
        _cluster.CheckAtRest();
    }
}
