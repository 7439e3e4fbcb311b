using Bwmms.BalancerServer;
using Bwmms.Client;
using Bwmms.Edge;
using Bwmms.MetadataServer;
using Bwmms.Protocol;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.Verification;

internal sealed record ClusterShape
{
    public static readonly TimeSpan Lease = TimeSpan.FromSeconds(1);

    /// <summary>It allows for a balancer to take over, and then to wait out a server.</summary>
    public static readonly ClientOptions UsualClient = new() { Timeout = Lease * 6, FailOverAfter = Lease / 2 };

    public int Servers { get; init; } = 3;

    public int Balancers { get; init; } = 1;

    public ServerOptions Server { get; init; } = new();

    public BalancerOptions Balancer { get; init; } = new();

    /// <summary>Each clock runs this much fast, this much slow, or in between.</summary>
    public double ClockError { get; init; }

    /// <summary>How likely each server and balancer that starts is to have no feature bits, as those of release 0.1.0 have none.</summary>
    public double OldChance { get; init; }

    public ClientOptions Client { get; init; } = UsualClient;
}

/// <summary>Production balancers, servers and clients in one <see cref="SimWorld"/>, with every invariant watched.</summary>
internal sealed class SimCluster
{
    private readonly ClusterShape _shape;

    public SimCluster(SimWorld world, ClusterShape shape)
    {
        (World, _shape, BalancerOptions, OldChance) = (world, shape, shape.Balancer, shape.OldChance);
        Network = new SimNetwork(world);
        Store = new MemoryStore(() => world.Now);
        Replication = new Replication(world, Store);
        Audit = new HostAudit(world, Store, Network);
        History = new History(world, Store, Replication);
        if (world.IsLogging)
        {
            Network.Arriving += delivery => world.Log($"{delivery.Sender} > {delivery.Receiver}: {Words.For(delivery.Message)}");
            Store.Applied += batch => world.Log($"store: batch {batch.Number} of server {batch.Incarnation}");
        }

        Balancers = [.. Enumerable.Range(0, shape.Balancers).Select(i => new SimMachine(this, $"b{i}", StartBalancer))];
        Servers = [.. Enumerable.Range(0, shape.Servers).Select(i => new SimMachine(this, $"s{i}", StartServer))];
        Store.Applied += _ => ReplicaAudit.Check(world, Store, Incarnations);
    }

    public SimWorld World { get; }

    /// <summary>For the balancers that start from now on.</summary>
    public BalancerOptions BalancerOptions { get; set; }

    /// <inheritdoc cref="ClusterShape.OldChance"/>
    public double OldChance { get; set; }

    public SimNetwork Network { get; }

    /// <summary>What has been replicated, and so can no longer be lost.</summary>
    public MemoryStore Store { get; }

    public Replication Replication { get; }

    public HostAudit Audit { get; }

    public History History { get; }

    public List<SimMachine> Balancers { get; }

    public List<SimMachine> Servers { get; }

    public List<SimMachine> Edges { get; } = [];

    public List<SimMachine> Machines => [.. Balancers, .. Servers, .. Edges];

    public IEnumerable<Incarnation> Incarnations => Servers.Select(machine => machine.Server?.Current).OfType<Incarnation>();

    public List<SimClient> Clients { get; } = [];

    public List<SimClient> LivingClients => Clients.FindAll(client => client.Process.IsAlive);

    public Balancer? LeadingBalancer =>
        Balancers.Select(machine => machine.Balancer).FirstOrDefault(balancer => balancer?.Leadership?.Term == Store.Roster.Balancer.Term);

    public Leadership? Leader => LeadingBalancer?.Leadership;

    /// <summary>A balancer leads, every server is attached to it, and nobody else is in the roster.</summary>
    public bool IsWhole => Leader is { IsRecovering: false } leader && leader.Table.Attached.Count == Servers.Count
        && Store.Roster.Members.Count == Servers.Count && Edges.TrueForAll(machine => machine.Edge is not null)
        && Servers.TrueForAll(machine => machine.Server?.Current is { Balancer.IsAttached: true, Lease.IsValid: true });

    /// <summary>The only locks that servers grant each other are those on names.</summary>
    public bool IsBetweenServers(Delivery delivery) => IsBetween(Servers, delivery);

    public bool IsBetweenEdges(Delivery delivery) => IsBetween(Edges, delivery);

    public SimProcess NewProcess(string machine)
    {
        double error = World.Chance(0.5) ? World.Pick([-1.0, 1.0]) : (2 * World.Random.NextDouble()) - 1;
        return new SimProcess(World, Network, machine, 1 + (error * _shape.ClockError));
    }

    public Balancer StartBalancer(SimProcess process, string address) => new(
        OfSomeRelease(process.Node),
        new SimStore(Replication, Network, process, Audit),
        BalancerOptions with { Listen = address, Lease = ClusterShape.Lease });

    /// <summary>It starts with the given server, and knows of the others.</summary>
    public SimClient AddClient(int firstServer) =>
        AddClient([.. Servers.Select((_, i) => Servers[(firstServer + i) % Servers.Count].Address)], cache: null);

    public SimClient AddClient(IReadOnlyList<string> addresses, CacheOptions? cache)
    {
        Clients.Add(new SimClient(World, History, NewProcess($"c{Clients.Count}"), addresses, _shape.Client, cache));
        return Clients[^1];
    }

    /// <summary>Unless the options say otherwise it connects to the servers.</summary>
    public SimMachine AddEdge(EdgeOptions options)
    {
        options = options with
        {
            Connect = options.Connect is [] ? [.. Servers.Select(server => server.Address)] : options.Connect,
            Cache = options.Cache with { Timeout = _shape.Client.Timeout, FailoverTimeout = _shape.Client.FailOverAfter },
            GossipEvery = ClusterShape.Lease / 4,
        };
        var disk = new SimDisk(World, Network);
        var edge = new SimMachine(this, $"e{Edges.Count}", (process, address) => new SimEdge(process, options with { Listen = address }, disk))
        {
            Disk = disk,
        };
        Edges.Add(edge);
        Await(() => edge.Edge is not null, "an edge to start");
        return edge;
    }

    /// <summary>Stops them, those that are stacked on others first.</summary>
    public void RetireEdges()
    {
        for (; Edges is [.., var edge]; Edges.Remove(edge))
        {
            edge.Stop();
            Await(() => !edge.Process.IsAlive, "an edge to stop");
        }
    }

    public void Await(Func<bool> condition, string what, int leases = 10)
    {
        if (!World.RunUntil(condition, ClusterShape.Lease * leases))
        {
            throw new ViolationException($"no progress: {leases} leases have passed, waiting for {what}");
        }
    }

    /// <summary>Ends every fault, and waits for the cluster to recover by itself.</summary>
    public void Heal()
    {
        World.Log("all faults end");
        Network.Weather = new Weather();
        Network.MendAll();
        Replication.EndStall(writesKept: Replication.Lag);
        Edges.ForEach(edge => edge.Disk!.IsFull = false);
        Machines.ForEach(machine => machine.Revive());
        Clients.ForEach(client => client.Process.Resume());
        Await(() => IsWhole && Clients.TrueForAll(client => client.Open == 0 || !client.Process.IsAlive), "the cluster to be whole");
    }

    /// <summary>What must hold once the faults and the requests have stopped.</summary>
    public void CheckAtRest()
    {
        // A replica keeps its directory in use at the host, just as a request that never ends would.
        Incarnations.ToList().ForEach(server => server.Node.Strand.Post(() => server.Replicas.EvictIdle(TimeSpan.Zero)));
        if (!World.RunUntil(() => ProblemAtRest() is null, ClusterShape.Lease * 5))
        {
            throw new ViolationException(ProblemAtRest()!);
        }

        Servers.ForEach(machine => machine.Server!.Current!.Table.CheckIntegrity());
        if (Fsck.Check(Store).Problems is [var damage, ..])
        {
            throw new ViolationException($"fsck: {damage.Detail}");
        }
    }

    private static bool IsBetween(List<SimMachine> machines, Delivery delivery) =>
        machines.Count(machine => machine.Name == delivery.Sender || machine.Name == delivery.Receiver) == 2;

    private string? ProblemAtRest() =>
        !IsWhole ? "the cluster does not stay whole"
        : Servers.Find(machine => machine.Server!.Current!.Table.Statistics.InUse > 0) is { } busy
            ? $"invariant 6: a request on {busy.Name} never ends"
        : Audit.Monitor.CompareWith(LeadingBalancer!);

    private Node OfSomeRelease(Node node)
    {
        node.Features = OldChance > 0 && World.Chance(OldChance) ? Features.None : Features.All;
        return node;
    }

    private Server StartServer(SimProcess process, string address) => new(
        OfSomeRelease(process.Node),
        new SimStore(Replication, Network, process, Audit),
        _shape.Server with { Listen = address, Lease = ClusterShape.Lease, Observer = Audit.Monitor.Observe });
}
