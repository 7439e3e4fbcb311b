using System.Text;
using Bwmms.BalancerServer;
using Bwmms.Client;
using Bwmms.MdtCache;
using Bwmms.MetadataServer;
using Bwmms.Protocol;
using Bwmms.Verification;

namespace Bwmms.Tests;

public enum Mishap
{
    ConnectionBreaks,
    SenderDies,
    ReceiverDies,
    ReceiverPauses,
}

/// <summary>A calm simulated cluster with a client at each server, for a test to bring one fault upon. Every invariant is watched.</summary>
internal sealed class Scenario
{
    public static readonly TimeSpan Lease = ClusterShape.Lease;
    public static readonly CacheOptions Cache = new(64 << 20, Lease * 6, Lease / 2);

    private Scenario(int seed, ClusterShape shape, Action<SimCluster>? watch)
    {
        Cluster = new SimCluster(new SimWorld(seed, log: null), shape);
        watch?.Invoke(Cluster);
        Clients = [.. Enumerable.Range(0, shape.Servers).Select(Cluster.AddClient)];
        Cluster.Await(() => Cluster.IsWhole, "the start");
    }

    public SimCluster Cluster { get; }

    public SimClient[] Clients { get; }

    public SimWorld World => Cluster.World;

    public SimNetwork Network => Cluster.Network;

    public SimMachine Leader => Cluster.Balancers.Single(machine => machine.Address == Cluster.Store.Roster.Balancer.Address);

    public Incarnation this[int server] => Cluster.Servers[server].Server!.Current!;

    public long Forwards => Cluster.Incarnations.Sum(server => server.Router.Forwards);

    /// <summary>Its clients stay with their own servers, so that a test chooses where a request starts.</summary>
    public static ClusterShape Shape(
        int servers = 3, int balancers = 1, int capacity = 100, PlacementPolicy placement = PlacementPolicy.Affinity, int grantSize = 1) => new()
        {
            Servers = servers,
            Balancers = balancers,
            ClockError = Simulation.MaxClockError,
            Balancer = new() { Placement = placement, GrantSize = grantSize },
            Server = new() { Capacity = capacity, CachedNames = capacity, KeysPerReservation = 1 },
            Client = ClusterShape.UsualClient with { DirectRouting = false },
        };

    /// <summary>Plays the test under several timings. After each the cluster must recover, and be right at rest.</summary>
    public static void Run(ClusterShape shape, Action<Scenario> test, int seeds = 20, Action<SimCluster>? watch = null)
    {
        for (int seed = 0; seed < seeds; seed++)
        {
            try
            {
                var scenario = new Scenario(seed, shape, watch);
                test(scenario);
                scenario.Cluster.Heal();
                scenario.Cluster.Clients.FindAll(client => client.Process.IsAlive)
                    .ForEach(client => client.Process.Node.Spawn(client.Cache.CloseAsync));
                scenario.Cluster.RetireEdges();
                scenario.Cluster.CheckAtRest();
            }
            catch (Exception error)
            {
                throw new InvalidOperationException($"With seed {seed}: {error.Message}", error);
            }
        }
    }

    public static Operation Stat(Location at) => new Stat(at.Cursor);

    public static Operation Rename(Location from, Location to) => new Rename(from.Cursor, to.Cursor);

    public static Operation Chown(Location at, uint uid) => new SetAttr(at.Cursor, new() { Uid = uid });

    public Message End(Task<Message> call)
    {
        Cluster.Await(() => call.IsCompleted, "an answer");
        return call.Result;
    }

    public FsReply Reply(Task<Message> call) => End(call) as FsReply ?? throw new InvalidOperationException(Words.For(call.Result));

    public FsReply Do(int server, Operation request, Errno expected = Errno.Ok) => Do(Clients[server], request, expected);

    public SimClient Caching(CacheOptions? options = null, string? address = null) =>
        Cluster.AddClient(address is null ? [.. Cluster.Servers.Select(server => server.Address)] : [address], options ?? Cache);

    /// <summary>A client of a close-to-open edge, whose answers need only be as fresh as that mode promises.</summary>
    public SimClient CloseToOpenClient(SimMachine edge, CacheOptions? options = null)
    {
        var client = Caching(options, edge.Address);
        new CloseToOpenSite(Network, [edge], edge.Edge!.Options.Ttl!.Value).Add(client);
        return client;
    }

    /// <summary>Runs on the client's strand.</summary>
    public T On<T>(SimClient client, Func<ValueTask<T>> work)
    {
        var call = client.Do(() => work().AsTask());
        Await(call);
        return call.Result;
    }

    /// <summary>For a call that could be abandoned, and is not.</summary>
    public T On<T>(SimClient client, Func<CancellationToken, ValueTask<T>> work) => On(client, () => work(default));

    public OpenFile Open(SimClient client, InodeKey file)
    {
        var attributes = Do(client, Stat(file)).Attributes!;
        return On(client, () => client.Cache.OpenFiles.OpenAsync(attributes)).File!;
    }

    public void Write(SimClient client, InodeKey file, string text) => Do(client, Protocol.Write.At(file, 0, Encoding.UTF8.GetBytes(text)));

    public string Read(SimClient client, InodeKey file) => Encoding.UTF8.GetString(Do(client, new Read(file, 0, 100)).Data.Span);

    public string Stored(InodeKey file) =>
        string.Concat(Cluster.Store.Chunks().Where(chunk => chunk.Ino == file.Ino).Select(chunk => Encoding.UTF8.GetString(chunk.Data)));

    /// <summary>Holds up all frames between a machine and the servers, until the network is mended.</summary>
    public void CutFromServers(string machine) => Cluster.Servers.ForEach(server =>
    {
        Network.Cut(machine, server.Name);
        Network.Cut(server.Name, machine);
    });

    /// <summary>
    /// Holds up the machine's next few frames of a kilobyte or more. The task says that one of them has arrived. The first try of a write-back
    /// is lost with its lock's connection, so it takes two for a late copy to arrive.
    /// </summary>
    public Task DelayLargeFrames(string machine, int count, TimeSpan delay)
    {
        var due = World.Now + delay;
        Network.Link = (from, _, bytes) => from == machine && bytes >= 1000 && count-- > 0 ? delay : default;
        return On(delivery => delivery.Sender == machine && delivery.Operation is Protocol.Write && World.Now >= due, _ => { });
    }

    public void Kill(SimClient client)
    {
        client.Process.Kill();
        Network.Unplug(client.Process, noticedWithin: default);
    }

    public FsReply Do(SimClient client, Operation request, Errno expected = Errno.Ok)
    {
        var reply = Reply(client.Send(request));
        Assert.Equal(expected, reply.Errno);
        return reply;
    }

    /// <summary>Makes a file or, with a final slash, a directory, and has the server host it.</summary>
    public InodeKey Make(int server, string path)
    {
        var key = Create(path, server);
        Take(server, key);
        return key;
    }

    public void Take(int server, InodeKey key)
    {
        var done = new TaskCompletionSource<Message>();
        var self = this[server];
        self.Node.Spawn(async () =>
        {
            (await self.Table.AcquireAsync(new Inquiry(key, RequestKind.Lookup, Intent.Take))).Dispose();
            done.SetResult(new Done());
        });
        End(done.Task);
    }

    /// <summary>Acts on the first frame that fits, just before it arrives. The task says that it has.</summary>
    public Task On(Func<Delivery, bool> fits, Action<Delivery> act)
    {
        var happened = new TaskCompletionSource();
        Network.Arriving += delivery =>
        {
            if (!happened.Task.IsCompleted && fits(delivery))
            {
                happened.SetResult();
                act(delivery);
            }
        };
        return happened.Task;
    }

    /// <summary>Brings a fault upon the first frame that fits, just before it arrives.</summary>
    public Task Ambush(Func<Delivery, bool> fits, Mishap mishap) => On(fits, delivery =>
    {
        var victim = Cluster.Machines.Single(machine => machine.Name == (mishap == Mishap.SenderDies ? delivery.Sender : delivery.Receiver));
        if (mishap == Mishap.ConnectionBreaks)
        {
            delivery.To.Break(noticedWithin: Lease / 10);
            return;
        }

        // A paused machine's frame waits on its strand.
        (mishap == Mishap.ReceiverPauses ? victim.Process.Pause : (Action)(() => victim.Kill()))();
        World.After(Lease * 2, () => victim.Revive());
    });

    /// <summary>Runs on the leading balancer's strand.</summary>
    public void OnBalancer(Action<Gmdt> act)
    {
        var done = new TaskCompletionSource();
        Leader.Process.Node.Strand.Post(() =>
        {
            act(Cluster.Leader!.Table);
            done.SetResult();
        });
        Await(done.Task);
    }

    public InodeKey Create(string path, int server = 0) =>
        Do(server, path.EndsWith('/') ? new MkDir(path.TrimEnd('/')) : new Create(path)).Attributes!.Key;

    public void Await(Task happened) => Cluster.Await(() => happened.IsCompleted, "a step of the scenario");
}
