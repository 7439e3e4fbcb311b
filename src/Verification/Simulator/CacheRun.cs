using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>What a run with client caches adds: files with contents, caches of random sizes, and faults that strike clients.</summary>
internal sealed class CacheRun
{
    private readonly SimCluster _cluster;
    private readonly FileWorkload _files;
    private readonly double _fileShare;
    private readonly double _faultChance;

    /// <summary>Makes the files, before any fault. Each keeps a name in a directory that the workload leaves alone.</summary>
    public CacheRun(SimCluster cluster, Workload workload, bool hasEdges)
    {
        (_cluster, _fileShare, _faultChance) = (cluster, cluster.World.Pick([0.3, 0.7, 0.95]), cluster.World.Pick([0, 0.02, 0.08]));
        var maker = cluster.AddClient(firstServer: 0);
        workload.Reserved = Make(Requests.Plain(FsOperation.MakeDirectory, "z")).Key;
        var creates = Enumerable.Range(0, World.Pick([1, 1, 3]))
            .Select(i => Requests.Plain(FsOperation.Create, $"z/{i}") with { Flags = RequestFlags.Open });
        _files = new FileWorkload(cluster, [.. creates.Select(Make)]);
        for (int sites = hasEdges ? World.Pick([1, 2]) : 0; sites > 0; sites--)
        {
            AddSite();
        }

        InodeAttributes Make(FsRequest request)
        {
            var call = maker.Send(request);
            cluster.Await(() => call.IsCompleted, "the files to be made");
            return FsReply.From(call.Result).Attributes ?? throw new ViolationException($"no progress: {Words.For(call.Result)}");
        }
    }

    private static TimeSpan Lease => ClusterShape.Lease;

    private SimWorld World => _cluster.World;

    private List<SimClient> Living => _cluster.Clients.FindAll(client => client.Process.IsAlive);

    /// <summary>Where there are edges, most clients use them, and some of those take no locks.</summary>
    public void AddClient()
    {
        bool usesEdge = _cluster.Edges.Count > 0 && World.Chance(0.8);
        var fronts = usesEdge ? [World.Pick(_cluster.Edges)] : _cluster.Servers;
        _cluster.AddClient(
            [.. fronts.Select(front => front.Address).OrderBy(_ => World.Random.Next())], usesEdge && World.Chance(0.2) ? null : PickCache());
    }

    /// <summary>False if the client should do something else.</summary>
    public bool TrySubmit(SimClient client)
    {
        bool submits = World.Chance(_fileShare);
        _ = submits ? _files.Next(client) : null;
        return submits;
    }

    /// <summary>Between two bursts of requests.</summary>
    public void Step()
    {
        _files.CheckLocks();
        _files.CheckLeases();
        if (World.Chance(_faultChance))
        {
            Strike(World.Pick(Living), World.UpTo(Lease * World.Pick([0.3, 1.5, 4])));
        }
    }

    /// <summary>With no fault left nothing may fail, but for one sync that reports what was lost before.</summary>
    public void Finish()
    {
        World.RunFor(Lease * 2);
        _ = AllSucceed(Living.Select(_files.SyncAll));
        if (!AllSucceed(Enumerable.Range(0, 20).Select(_ => _files.Next(World.Pick(Living)))) || !AllSucceed(Living.Select(_files.SyncAll)))
        {
            throw new ViolationException("no progress: with no fault left, a read, a write or a sync has failed");
        }

        _ = AllSucceed(Living.Select(client => client.Do(async () =>
        {
            await client.Cache.CloseAsync();
            return true;
        })));
        _cluster.RetireEdges();
        _files.History.Check();
    }

    /// <summary>One edge or a ring of them, in front of the servers or stacked on an earlier site.</summary>
    private void AddSite()
    {
        string[] above = _cluster.Edges is [var first, ..] && World.Chance(0.4) ? [first.Address] : [];
        List<string> site = [];
        for (int edges = World.Pick([1, 1, 2, 3]); edges > 0; edges--)
        {
            long memory = World.Pick([0, 1000, 1 << 20]);
            site.Add(_cluster.AddEdge(new() { Connect = above, Join = [.. site], Cache = PickCache(), MemoryBytes = memory, DiskBytes = 0 }).Address);
        }
    }

    private CacheOptions PickCache() => new(Bytes: 1, Lease * 6, Lease / 2)
    {
        InodeBytes = World.Pick([0, 3000, 1 << 20, 1 << 20]),
        DirtyBytes = World.Pick([0, 1 << 20, 1 << 20]),
        CleanBytes = World.Pick([0, 1 << 20, 1 << 20]),
        WriteBackEvery = Lease * World.Pick([0.3, 30]),
        IdleAfter = Lease * World.Pick([0.1, 30]),
    };

    private bool AllSucceed(IEnumerable<Task<bool>> started)
    {
        var calls = started.ToList();
        _cluster.Await(() => calls.TrueForAll(call => call.IsCompleted), "file operations to end", leases: 30);
        return calls.TrueForAll(call => call.Result);
    }

    private void Strike(SimClient client, TimeSpan length)
    {
        var (fault, name) = (World.Pick([Fault.Kill, Fault.Pause, Fault.Isolation]), client.Process.Machine);
        World.Log($"fault: {fault} of {name} for {length.TotalSeconds:F3} s");
        if (fault == Fault.Kill)
        {
            client.Process.Kill();
            _cluster.Network.Unplug(client.Process, length);
            AddClient();
        }
        else if (fault == Fault.Pause)
        {
            client.Process.Pause();
            World.After(length, client.Process.Resume);
        }
        else
        {
            foreach (var (from, to) in _cluster.Machines.SelectMany(other => ((string, string)[])[(name, other.Name), (other.Name, name)]))
            {
                _cluster.Network.Cut(from, to);
                World.After(length, () => _cluster.Network.Mend(from, to));
            }
        }
    }
}
