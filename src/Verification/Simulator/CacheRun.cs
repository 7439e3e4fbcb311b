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
    public CacheRun(SimCluster cluster, Workload workload)
    {
        (_cluster, _fileShare, _faultChance) = (cluster, cluster.World.Pick([0.3, 0.7, 0.95]), cluster.World.Pick([0, 0.02, 0.08]));
        var maker = cluster.AddClient(firstServer: 0);
        workload.Reserved = Make(Requests.Plain(FsOperation.MakeDirectory, "z")).Key;
        var creates = Enumerable.Range(0, World.Pick([1, 1, 3])).Select(i => Requests.Plain(FsOperation.Create, $"z/{i}") with { Flags = RequestFlags.Open });
        _files = new FileWorkload(cluster, [.. creates.Select(Make)]);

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

    public void AddClient() => _cluster.AddClient([.. _cluster.Servers.Select(server => server.Address).OrderBy(_ => World.Random.Next())], PickCache());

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
        _files.History.Check();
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
