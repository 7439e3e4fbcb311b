using Bwmms.Client;
using Bwmms.Edge;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>The parts that a run with client caches adds: caches of random sizes, edges, and a few files that all clients read and write.</summary>
internal sealed class CacheRun
{
    private readonly SimCluster _cluster;
    private readonly FileWorkload _files;
    private readonly PrivateFileWorkload _privateFiles;
    private readonly TreeWorkload _trees;
    private readonly double _loggingShare;
    private readonly double _privateShare;
    private readonly double _fileShare;
    private readonly List<CloseToOpenSite> _closeToOpen = [];

    /// <summary>Makes the shared files, before any fault. Each has a name in a directory that the namespace workload leaves alone.</summary>
    public CacheRun(SimCluster cluster, Workload workload, bool hasEdges)
    {
        (_cluster, _fileShare) = (cluster, cluster.World.Pick([0.3, 0.7, 0.95]));
        var maker = cluster.AddClient(firstServer: 0);
        workload.Reserved = Make(new MkDir("z")).Key;
        var creates = Enumerable.Range(0, World.Pick([1, 1, 3])).Select(i => new Create($"z/{i}") { Opens = true });
        _files = new FileWorkload(cluster, [.. creates.Select(Make)]);
        for (int sites = hasEdges ? World.Pick([1, 2]) : 0; sites > 0; sites--)
        {
            AddSite();
        }

        var names = Enumerable.Range(0, 3).Select(i => $"private{i}");
        _privateFiles = new(cluster, workload.Reserved, [.. names.Select(name => (name, Make(new Create($"z/{name}") { Opens = true })))]);
        _privateShare = World.Pick([0, 0.2, 0.6]);
        (_trees, _loggingShare) = (new TreeWorkload(World, workload), World.Pick([0, 0.4, 1]));

        InodeAttributes Make(Operation operation)
        {
            var call = maker.Send(operation);
            cluster.Await(() => call.IsCompleted, "the files to be made");
            return FsReply.From(call.Result).Attributes ?? throw new ViolationException($"no progress: {Words.For(call.Result)}");
        }
    }

    private static TimeSpan Lease => ClusterShape.Lease;

    private SimWorld World => _cluster.World;

    private List<SimClient> Living => _cluster.LivingClients;

    /// <summary>Adds a client. If the run has edges, most clients use one, and some of those clients have no cache.</summary>
    public void AddClient()
    {
        bool usesEdge = _cluster.Edges.Count > 0 && World.Chance(0.8);
        var endpoints = usesEdge ? [World.Pick(_cluster.Edges)] : _cluster.Servers;
        var site = _closeToOpen.Find(site => site.Has(endpoints[0]));
        var durability = site is null && World.Chance(_loggingShare) ? Durability.Sync : Durability.Call;
        var client = _cluster.AddClient(
            [.. endpoints.Select(endpoint => endpoint.Address).OrderBy(_ => World.Random.Next())],
            usesEdge && World.Chance(0.2) ? null : PickCache() with { IsHard = World.Chance(0.15), Durability = durability });
        site?.Add(client);
    }

    /// <summary>Whether another workload's operation must be left out, because its file is one client's alone.</summary>
    public bool IsPrivate(Operation operation) => _privateFiles.Touches(operation);

    /// <summary>Sometimes starts a file operation. Returns false if the client should run another workload's operation instead.</summary>
    public bool TrySubmit(SimClient client)
    {
        // A private file's audit takes a close for a write-back, which a client that logs does not make.
        if ((client is { Cache.IsOn: true, Site: null } && World.Chance(client.Logs ? 0.3 : 0.05) && _trees.TrySubmit(client))
            || (!client.Logs && World.Chance(_privateShare) && _privateFiles.TrySubmit(client)))
        {
            return true;
        }

        bool submits = World.Chance(_fileShare);
        _ = submits ? _files.Next(client) : null;
        return submits;
    }

    /// <summary>Checks the locks and leases. Call it between two bursts of operations.</summary>
    public void Step()
    {
        _files.CheckLocks();
        _files.CheckLeases();
    }

    /// <summary>Runs after the faults have stopped. Nothing may fail now, except a first sync, which may report an earlier loss.</summary>
    public void Finish()
    {
        World.RunFor(Lease * 2);
        _ = AllSucceed(Living.Select(_files.SyncAll));
        if (!AllSucceed(Enumerable.Range(0, 20).Select(_ => _files.Next(World.Pick(Living)))) || !AllSucceed(Living.Select(_files.SyncAll)))
        {
            throw new ViolationException("no progress: with no fault left, a read, a write or a sync has failed");
        }

        _ = AllSucceed(Living.Select(client => client.Do(() => _trees.SyncAsync(client))));
        _ = AllSucceed(Living.Select(client => client.Do(async () =>
        {
            await client.Cache.CloseAsync();
            return true;
        })));
        _cluster.RetireEdges();
        _files.History.Check();
        _privateFiles.Check();
    }

    /// <summary>Adds a site of one or more edges. It connects to the servers, or is stacked on an earlier site that takes locks.</summary>
    private void AddSite()
    {
        string[] above = _cluster.Edges is [var first, ..] && _closeToOpen is [] && World.Chance(0.4) ? [first.Address] : [];
        TimeSpan? ttl = World.Chance(0.35) ? Lease * World.Pick([0.5, 1.5, 100]) : null;
        List<SimMachine> site = [];
        for (int edges = World.Pick([1, 1, 2, 3]); edges > 0; edges--)
        {
            var options = new EdgeOptions { Connect = above, Join = [.. site.Select(edge => edge.Address)], Ttl = ttl, Cache = PickCache() };
            site.Add(_cluster.AddEdge(options with { MemoryBytes = World.Pick([0, 1000, 1 << 20]), DiskBytes = 0 }));
        }

        if (ttl is not null)
        {
            _closeToOpen.Add(new CloseToOpenSite(_cluster.Network, site, ttl.Value));
        }
    }

    private CacheOptions PickCache() => new(Bytes: 1, Lease * 6, Lease / 2)
    {
        InodeBytes = World.Pick([0, 3000, 1 << 20, 1 << 20]),
        DirtyBytes = World.Pick([0, 1 << 20, 1 << 20]),
        CleanBytes = World.Pick([0, 1 << 20, 1 << 20]),
        WriteBackEvery = Lease * World.Pick([0.3, 30]),
        LogFor = Lease * World.Pick([0.01, 0.2, 5]),
        IdleAfter = Lease * World.Pick([0.1, 30]),
    };

    private bool AllSucceed(IEnumerable<Task<bool>> started)
    {
        var calls = started.ToList();
        _cluster.Await(() => calls.TrueForAll(call => call.IsCompleted), "file operations to end", leases: 30);
        return calls.TrueForAll(call => call.Result);
    }
}
