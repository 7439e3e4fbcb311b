using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Verification;

namespace Bwmms.Benchmarks;

/// <summary>In the simulator: many clients in some sites share one file, with an edge in each site and without.</summary>
internal static class SiteComparison
{
    private const int Clients = 1000;
    private const double ReadsPerSecond = 0.1;
    private const double WritesPerSecond = 0.001;
    private const int FileBytes = 1024;
    private static readonly TimeSpan WarmUp = TimeSpan.FromSeconds(30);
    private static readonly TimeSpan Measured = TimeSpan.FromSeconds(120);

    public static Task RunAsync()
    {
        foreach (int sites in (int[])[1, 2, 5, 10, 20, 50, 100])
        {
            var (with, without) = (Run(sites, hasEdges: true), Run(sites, hasEdges: false));
            Race.Print($"{sites} sites: lock messages at the servers", "no edges", with.Messages, without.Messages, "/s");
            Race.Print($"{sites} sites: mean read latency", "no edges", with.ReadMs, without.ReadMs, "ms");
        }

        return Task.CompletedTask;
    }

    /// <summary>Renewals are left out. They would favour the edges, by a factor that depends on the length of the lease.</summary>
    private static (double Messages, double ReadMs) Run(int sites, bool hasEdges)
    {
        var cluster = new SimCluster(new SimWorld(seed: 1, log: null), new ClusterShape());
        var (world, maker) = (cluster.World, cluster.AddClient(firstServer: 0));
        var made = maker.Send(new Create("/f"));
        cluster.Await(() => made.IsCompleted, "the file");
        var (file, siteOf) = (FsReply.From(made.Result).Attributes!.Key, Wire(cluster, sites));
        maker.Send(Write.At(file, 0, new byte[FileBytes]));

        var edges = Enumerable.Range(0, hasEdges ? sites : 0).Select(_ => cluster.AddEdge(new())).ToList();
        edges.ForEach(edge => siteOf[edge.Name] = edges.IndexOf(edge));
        var (from, messages, reads) = (world.Now + WarmUp, 0L, new List<double>());

        // The same arrivals with edges and without.
        var seeds = new Random(1);
        for (int i = 0; i < Clients; i++)
        {
            var endpoint = hasEdges ? edges[i % sites] : cluster.Servers[i % cluster.Servers.Count];
            var client = cluster.AddClient([endpoint.Address], new CacheOptions(1 << 20, ClusterShape.Lease * 6, ClusterShape.Lease / 2));
            siteOf[client.Process.Machine] = i % sites;
            Repeat(world, new Random(seeds.Next()), WritesPerSecond, () => client.Send(Write.At(file, 0, new byte[FileBytes])));
            Repeat(world, new Random(seeds.Next()), ReadsPerSecond, () => client.Do(async () =>
            {
                var began = world.Now;
                var reply = FsReply.From(await client.RunAsync(new Read(file, 0, FileBytes)));
                if (reply.Errno != Errno.Ok)
                {
                    world.Violate($"a read has failed with {reply.Errno}");
                }

                reads.AddRange(began > from ? [(world.Now - began).TotalMilliseconds] : []);
                return reply;
            }));
        }

        cluster.Network.Sending += delivery => messages += world.Now > from
            && siteOf.ContainsKey(delivery.Sender) != siteOf.ContainsKey(delivery.Receiver)
            && delivery.Message is LockRequest { Mode: > 0 } or LockGrant { Key.Ino: > 0 } or LockRevoke or LockRelease ? 1 : 0;
        world.RunFor(WarmUp + Measured);
        return (messages / Measured.TotalSeconds, reads.Average());
    }

    /// <summary>Each site has a WAN of its own to the servers. The caller says which machines are in which.</summary>
    private static Dictionary<string, int> Wire(SimCluster cluster, int sites)
    {
        Dictionary<string, int> siteOf = [];
        var lanes = Enumerable.Range(0, sites).Select(_ => (Up: Lane.Up(), Down: Lane.Down())).ToList();
        cluster.Network.Link = (from, to, bytes) => (siteOf.TryGetValue(from, out int sender), siteOf.TryGetValue(to, out int receiver)) switch
        {
            (true, false) => lanes[sender].Up.Send(cluster.World.Now, bytes) - cluster.World.Now,
            (false, true) => lanes[receiver].Down.Send(cluster.World.Now, bytes) - cluster.World.Now,
            _ => TimeSpan.Zero,
        };
        return siteOf;
    }

    /// <summary>Poisson arrivals.</summary>
    private static void Repeat(SimWorld world, Random random, double perSecond, Action act) =>
        world.After(TimeSpan.FromSeconds(-Math.Log(1 - random.NextDouble()) / perSecond), () =>
        {
            act();
            Repeat(world, random, perSecond, act);
        });
}
