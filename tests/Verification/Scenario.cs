using Bwmms.BalancerServer;
using Bwmms.Client;
using Bwmms.MdtCache;
using Bwmms.MetadataServer;
using Bwmms.Protocol;
using Bwmms.Verification;

namespace Bwmms.Tests;

/// <summary>A calm simulated cluster with a client at each server, for a test to bring one fault upon. Every invariant is watched.</summary>
internal sealed class Scenario
{
    public static readonly TimeSpan Lease = ClusterShape.Lease;

    private Scenario(int seed, ClusterShape shape)
    {
        Cluster = new SimCluster(new SimWorld(seed, log: null), shape);
        Clients = [.. Enumerable.Range(0, shape.Servers).Select(Cluster.AddClient)];
        Cluster.Await(() => Cluster.IsWhole, "the start");
    }

    public SimCluster Cluster { get; }

    public SimClient[] Clients { get; }

    public SimWorld World => Cluster.World;

    public SimNetwork Network => Cluster.Network;

    public SimMachine Leader => Cluster.Balancers.Single(machine => machine.Address == Cluster.Store.Roster.Balancer.Address);

    public Incarnation this[int server] => Cluster.Servers[server].Server!.Current!;

    public static ClusterShape Shape(
        int servers = 3, int balancers = 1, int capacity = 100, PlacementPolicy placement = PlacementPolicy.Affinity, int grantSize = 1) => new()
    {
        Servers = servers,
        Balancers = balancers,
        ClockError = Simulation.MaxClockError,
        Balancer = new() { Placement = placement, GrantSize = grantSize },
        Server = new() { Capacity = capacity, CachedNames = capacity, KeysPerReservation = 1 },
    };

    /// <summary>Plays the test under several timings. After each the cluster must recover, and be right at rest.</summary>
    public static void Run(ClusterShape shape, Action<Scenario> test, int seeds = 20)
    {
        for (int seed = 0; seed < seeds; seed++)
        {
            try
            {
                var scenario = new Scenario(seed, shape);
                test(scenario);
                scenario.Cluster.Heal();
                scenario.Cluster.CheckAtRest();
            }
            catch (Exception error)
            {
                throw new InvalidOperationException($"With seed {seed}: {error.Message}", error);
            }
        }
    }

    public static FsRequest Stat(Location at) => Requests.Stat(at, followLink: false);

    public static FsRequest Rename(Location from, Location to) => Requests.Rename(from, to, replace: true);

    public static FsRequest Chown(Location at, uint uid) => Requests.SetAttributes(at, new() { Uid = uid }, followLink: false);

    public Message End(Task<Message> call)
    {
        Cluster.Await(() => call.IsCompleted, "an answer");
        return call.Result;
    }

    public FsReply Reply(Task<Message> call) => End(call) as FsReply ?? throw new InvalidOperationException(Words.For(call.Result));

    public FsReply Do(int server, FsRequest request, Errno expected = Errno.Ok)
    {
        var reply = Reply(Clients[server].Send(request));
        Assert.Equal(expected, reply.Errno);
        return reply;
    }

    /// <summary>Makes a file or, with a final slash, a directory, and has the server host it.</summary>
    public InodeKey Make(int server, string path)
    {
        var key = Do(server, Requests.Plain(path.EndsWith('/') ? FsOperation.MakeDirectory : FsOperation.Create, path.TrimEnd('/'))).Attributes!.Key;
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

    public void Await(Task happened) => Cluster.Await(() => happened.IsCompleted, "a step of the scenario");
}
