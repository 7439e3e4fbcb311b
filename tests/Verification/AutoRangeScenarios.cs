using Bwmms.BalancerServer;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Verification;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

/// <summary>Ranges that size themselves.</summary>
public class AutoRangeScenarios
{
    private const int StatsAtOnce = 8;

    public static TheoryData<string, Mishap> StepsAndMishaps =>
        new MatrixTheoryData<string, Mishap>(["split", "recall", "release", "grant"], Enum.GetValues<Mishap>());

    public static TheoryData<Mishap> Mishaps => [.. Enum.GetValues<Mishap>()];

    [Fact]
    public void A_steady_load_in_one_range_is_spread_and_then_nothing_moves() => Run(Auto(servers: 4), s =>
    {
        var files = Files(s, 64);
        Load(s, leases: 15, () => s.World.Pick(files));
        var settled = Reshapings(s);

        var finishers = Load(s, leases: 40, () => s.World.Pick(files));
        Assert.InRange(finishers.CountBy(server => server).Max(server => server.Value), finishers.Count / 4, finishers.Count / 4 * 1.35);
        Assert.Equal(settled, Reshapings(s));
    }, seeds: 2);

    [Theory]
    [InlineData(1)]
    [InlineData(4)]
    [InlineData(15)]
    public void A_hot_spot_that_alternates_stops_being_chased(int leasesInEachPlace) => Run(Auto(servers: 4), s =>
    {
        var places = Files(s, 128).Chunk(16).ToList();
        var start = s.World.Now;
        Load(s, leases: 160, Next);
        long early = Reshapings(s).Moves;
        Load(s, leases: 160, Next);

        Assert.InRange(early, 1, 60);
        Assert.InRange(Reshapings(s).Moves - early, 0, early / 4);

        InodeKey Next() => s.World.Pick(places[(int)((s.World.Now - start) / Lease) / leasesInEachPlace % 2 * 5]);
    }, seeds: 1);

    [Theory]
    [InlineData("a pause")]
    [InlineData("dropped caches")]
    public void A_hot_spot_that_wanders_is_chased_less_and_a_new_load_is_still_spread_at_once(string after) => Run(Auto(servers: 4), s =>
    {
        var places = Files(s, 16 * 41).Chunk(16).ToList();
        var start = s.World.Now;
        Load(s, leases: 40, Next);
        long early = Reshapings(s).Moves;
        Load(s, leases: 40, Next);
        Assert.InRange(Reshapings(s).Moves - early, 0, early / 2);

        if (after == "a pause")
        {
            s.World.RunFor(Lease * 2);
        }
        else
        {
            s.End(s.Clients[0].Send(new DropCaches(WholeCluster: true)));
        }

        Load(s, leases: 5, () => s.World.Pick(places[^1]));
        var finishers = Load(s, leases: 1, () => s.World.Pick(places[^1]));
        Assert.InRange(finishers.CountBy(server => server).Max(server => server.Value), finishers.Count / 4, finishers.Count / 2);

        InodeKey Next() => s.World.Pick(places[Math.Min((int)((s.World.Now - start) / Lease) / 2, places.Count - 2)]);
    }, seeds: 1);

    [Fact]
    public void Ranges_that_have_gone_cold_merge_again() => Run(Auto(servers: 4), s =>
    {
        var files = Files(s, 1024)[..8];
        int before = s.Cluster.Leader!.Table.RangeCount;
        Load(s, leases: 10, () => s.World.Pick(files));
        Assert.InRange(s.Cluster.Leader.Table.RangeCount, before + 3, int.MaxValue);
        Assert.Contains(s.Cluster.Leader.Table.Map.All, range => range.Version < 8);

        s.World.RunFor(Lease * 100);
        Assert.All(files, file => Assert.Equal(s.Cluster.Leader.Table.NewRangeSize, s.Cluster.Leader.Table.Map.Around(file.Ino)!.Value.Version));
    }, seeds: 2);

    [Fact]
    public void Undoing_a_split_moves_no_neighbour_that_was_placed_on_its_own() => Run(Auto(servers: 4), s =>
    {
        var files = Files(s, 256);
        s.End(s.Clients[0].Send(new DropCaches(WholeCluster: true)));
        var placed = Hosts();
        var table = s.Cluster.Leader!.Table;
        int ranges = table.RangeCount;
        Load(s, leases: 10, () => files[128 + s.World.Random.Next(8)]);
        Assert.InRange(table.RangeCount, ranges + 3, int.MaxValue);

        // The namespace grows, and with it the size that cold ranges are merged to.
        s.OnBalancer(table => table.Map.NoteReserved(1 << 16));
        s.World.RunFor(Lease * 100);
        Assert.InRange(table.RangeCount, 2, ranges);
        Assert.Equal(placed[..64], Hosts()[..64]);
        Assert.Equal(placed[192..], Hosts()[192..]);

        List<uint> Hosts() => files.ConvertAll(file => s.Do(0, Stat(file)).FinishedBy);
    }, seeds: 2);

    [Theory]
    [InlineData(64, false)]
    [InlineData(1, true)]
    public void Too_many_ranges_are_moved_together_only_if_merges_on_each_server_are_not_enough(uint stripe, bool moves) => Run(Auto(servers: 2), s =>
    {
        const int Limit = 2 * Merger.CrowdedAtRangesPerServer;
        var files = Files(s, 2 * Limit);
        files.ForEach(file => s.Do(0, Stat(file)));
        s.OnBalancer(table =>
        {
            table.Map.NoteReserved(1 << 16);
            files.ForEach(file => table.Move(RangeKey.Around(file.Ino, 1), table.Attached[(int)(file.Ino / stripe % 2)]));
        });
        s.World.RunFor(Lease / 10);

        var table = s.Cluster.Leader!.Table;
        long before = table.Migrations;
        Assert.InRange(table.RangeCount, Limit + 1, int.MaxValue);
        s.World.RunFor(Lease * 3);
        Assert.InRange(table.RangeCount, 1, Limit);
        Assert.Equal(moves, table.Migrations > before);
    }, seeds: 2);

    [Theory]
    [InlineData(300)]
    [InlineData(3000)]
    public void The_number_of_ranges_follows_the_servers_and_not_the_inodes(int inodes) => Run(Auto(servers: 2), s =>
    {
        var files = Files(s, inodes);
        s.End(s.Clients[0].Send(new DropCaches(WholeCluster: true)));
        files.ForEach(file => s.Do(0, Stat(file)));
        Assert.InRange(s.Cluster.Leader!.Table.RangeCount, 2, 2 * 20);
    }, seeds: 1);

    [Theory]
    [MemberData(nameof(StepsAndMishaps))]
    public void Half_a_range_moves_safely_with_a_fault_at_any_step(string step, Mishap mishap) => Run(Auto(servers: 3), s =>
    {
        var (files, range) = CachedRange(s);
        var half = range.Halves()[1];
        var struck = s.Ambush(delivery => step switch
        {
            "split" => HasOrder(delivery, OrderKind.Split, range),
            "recall" => HasOrder(delivery, OrderKind.Recall, half),
            "release" => delivery.Message is Asks asks && asks.Releases.Any(released => released.Key == half),
            _ => HasOrder(delivery, OrderKind.Decision, half),
        }, mishap);
        s.OnBalancer(table => table.Move(half, table.Attached.First(other => other != table.HostOf(range))));
        ChangeEverywhere(s, files, struck);
    }, seeds: 5);

    [Theory]
    [MemberData(nameof(Mishaps))]
    public void A_merge_is_safe_with_any_fault(Mishap mishap) => Run(Auto(servers: 3), s =>
    {
        var (files, range) = CachedRange(s);
        s.OnBalancer(table => table.Split(range));
        s.World.RunFor(Lease / 10);
        var struck = s.Ambush(delivery => HasOrder(delivery, OrderKind.Decision, range), mishap);
        s.OnBalancer(table => table.Merge(range));
        ChangeEverywhere(s, files, struck);
    }, seeds: 5);

    [Fact]
    public void A_split_and_a_merge_cost_the_host_none_of_its_cache() => Run(Auto(servers: 2), s =>
    {
        var (files, range) = CachedRange(s);
        long reads = s.Cluster.Incarnations.Sum(server => server.Reader.Reads);
        s.OnBalancer(table => table.Split(range));
        s.World.RunFor(Lease / 10);
        Assert.All(files, file => Assert.Equal(range.Version / 2, s.Do(0, Stat(file)).RangeSize));

        s.OnBalancer(table => table.Merge(range));
        s.World.RunFor(Lease / 10);
        Assert.All(files, file => Assert.Equal(range.Version, s.Do(0, Stat(file)).RangeSize));
        Assert.Equal(reads, s.Cluster.Incarnations.Sum(server => server.Reader.Reads));
    });

    [Fact]
    public void Many_questions_about_one_range_get_one_grant() => Run(Auto(servers: 1), s =>
    {
        var files = Files(s, 7);
        s.End(s.Clients[0].Send(new DropCaches(WholeCluster: true)));
        int grants = 0;
        s.Network.Arriving += delivery => grants += (delivery.Message as Orders)?.Items.Count ?? 0;
        s.OnBalancer(table => files.ForEach(file => table.Answer(table.Attached[0], new Ask(Ranges.Auto.Of(file.Ino), Intent.Place, default))));
        s.World.RunFor(Lease / 10);
        Assert.Equal(1, grants);
    }, seeds: 1);

    [Fact]
    public void An_old_server_that_asks_about_a_large_range_does_not_attract_all_of_it() => Run(Auto(servers: 2), s =>
    {
        var files = Files(s, 600);
        s.Cluster.OldChance = 1;
        s.Cluster.Servers[1].Kill();
        s.Cluster.Heal();
        s.Do(1, Stat(files[0]));
        Assert.Equal(s[0].Id, s.Do(0, Stat(files[^1])).FinishedBy);
    }, seeds: 3);

    [Fact]
    public void Ranges_have_the_old_size_beside_an_old_server_and_size_themselves_when_it_has_gone() => Run(Auto(servers: 3), s =>
    {
        var files = Files(s, 64);
        Restart(s, asOld: true);
        Assert.All(files, file => Assert.Equal((uint)Ranges.FallbackSize, s.Do(2, Stat(file)).RangeSize));
        Load(s, leases: 10, () => s.World.Pick(files));
        Assert.Equal(0, s.Cluster.Leader!.Table.Splits);

        Restart(s, asOld: false);
        Load(s, leases: 15, () => s.World.Pick(files));
        Assert.Equal(3, Load(s, leases: 1, () => s.World.Pick(files)).Distinct().Count());

        static void Restart(Scenario s, bool asOld)
        {
            s.Cluster.OldChance = asOld ? 1 : 0;
            s.Cluster.Servers[2].Kill();
            s.Cluster.Heal();
        }
    }, seeds: 3);

    [Fact]
    public void Files_that_are_made_in_turn_in_two_directories_are_numbered_beside_their_siblings() => Run(Auto(servers: 1), s =>
    {
        InodeKey[] directories = [s.Create("/a/"), s.Create("/b/")];
        var files = Enumerable.Range(0, 14).Select(i => s.Create($"/{"ab"[i % 2]}/f{i}")).ToList();
        Assert.All(files, (file, i) => Assert.InRange(file.Ino, directories[i % 2].Ino, directories[i % 2].Ino + 7));
    }, seeds: 1);

    [Fact]
    public void Directories_near_the_top_are_spread_and_their_subtrees_stay_with_them() => Run(Auto(servers: 4), s =>
    {
        var hosts = Enumerable.Range(0, 4).Select(i =>
        {
            s.Create($"/top{i}/");
            s.Create($"/top{i}/below/");
            s.Create($"/top{i}/below/deep/");
            s.Create($"/top{i}/below/deep/f");
            Assert.Equal(s.Do(0, Stat($"/top{i}/below")).FinishedBy, s.Do(0, Stat($"/top{i}/below/deep/f")).FinishedBy);
            return s.Do(0, Stat($"/top{i}")).FinishedBy;
        });
        Assert.Equal(4, hosts.Distinct().Count());
    }, seeds: 5);

    private static ClusterShape Auto(int servers) =>
        Shape(servers, grantSize: Ranges.AutoSize) with { Server = new(), Client = ClusterShape.UsualClient };

    private static List<InodeKey> Files(Scenario s, int count) => [.. Enumerable.Range(0, count).Select(i => s.Create($"/f{i}"))];

    private static (List<InodeKey> Files, InodeKey Range) CachedRange(Scenario s)
    {
        var files = Files(s, 8);
        files.ForEach(file => s.Do(0, Stat(file)));
        return (files, s.Cluster.Leader!.Table.Map.Around(files[0].Ino)!.Value);
    }

    private static bool HasOrder(Delivery delivery, OrderKind kind, InodeKey key) =>
        delivery.Message is Orders orders && orders.Items.Any(order => order.Kind == kind && order.Key == key);

    /// <summary>The cluster's own checks judge each change: one host at a time, and the balancer's table right at rest.</summary>
    private static void ChangeEverywhere(Scenario s, List<InodeKey> files, Task struck)
    {
        s.Await(struck);
        for (uint uid = 1; uid <= 6; uid++, s.World.RunFor(Lease / 2))
        {
            files.ForEach(file => s.Do((int)uid % 3, Chown(file, uid)));
            Assert.All(files, file => Assert.Equal(uid, s.Do((int)(uid + 1) % 3, Stat(file)).Attributes!.Uid));
        }
    }

    private static (long Moves, long Splits, long Merges) Reshapings(Scenario s) =>
        s.Cluster.Leader!.Table is var table ? (table.Migrations, table.Splits, table.Merges) : default;

    /// <summary>Returns the server that finished each stat.</summary>
    private static List<uint> Load(Scenario s, int leases, Func<InodeKey> next)
    {
        List<uint> finishers = [];
        for (var end = s.World.Now + (Lease * leases); s.World.Now < end; s.World.RunFor(Lease / 100))
        {
            var calls = Enumerable.Range(0, StatsAtOnce).Select(_ => s.Clients[0].Send(Stat(next()))).ToList();
            finishers.AddRange(calls.Select(call => s.Reply(call).FinishedBy));
        }

        return finishers;
    }
}
