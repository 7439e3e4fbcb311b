using System.Text;
using Bwmms.Protocol;
using Bwmms.Replay;

namespace Bwmms.Tests;

public class MeasureTests
{
    [Fact]
    public async Task Offload_meets_the_ceiling_with_room_and_is_zero_with_none()
    {
        var runs = (await Traces.ReplayAsync(Traces.Csv("stat /a/f; stat /a/f; stat /a/g; stat /a/f"), "--servers", "1", "--grant-size", "1",
            "--capacity", "100,0")).Json.GetProperty("runs");

        Assert.Equal((0.5, 0.5, 12, 4, 4), (runs[0].Number("offload"), runs[0].Number("firstTouchCeiling"), runs[0].Number("mdt.lookups"),
            runs[0].Number("mdt.misses"), runs[0].Number("balancer.keys")));
        Assert.Equal((0, 0, 12), (runs[1].Number("offload"), runs[1].Number("mdt.hits"), runs[1].Number("mdt.evictions")));
    }

    [Fact]
    public async Task Work_that_all_ends_on_one_server_shows_as_imbalance()
    {
        var run = (await Traces.ReplayAsync("7\n7\n7\n7\n", "--servers", "4", "--routing", "fixed")).Run;
        Assert.Equal((4, 3), (run.Number("imbalance"), run.Number("forwards")));
    }

    [Fact]
    public async Task A_forward_is_a_message_for_its_host_and_its_reply_is_one_for_the_sender()
    {
        var run = (await Traces.ReplayAsync("7\n7\n7\n7\n", "--servers", "4", "--grant-size", "1")).Run;

        Assert.Equal([2, 2, 2, 4], run.GetProperty("serverMessages").EnumerateArray().Select(count => count.GetInt32()).Order());
        Assert.Equal(1, run.Number("speedup"));
    }

    [Fact]
    public async Task A_table_with_no_room_costs_a_store_read_for_each_operation()
    {
        var outcome = await Traces.ReplayAsync("7\n8\n7\n8\n7\n", "--servers", "1", "--grant-size", "1", "--capacity", "100,0");
        var runs = outcome.Json.GetProperty("runs");
        Assert.Equal((2, 5), (runs[0].Number("storeReads"), runs[1].Number("storeReads")));
    }

    [Theory]
    [InlineData(5L, 9L, 4L)]
    [InlineData(null, null, null)]
    [InlineData(5L, null, null)]
    [InlineData(null, 9L, null)]
    public void A_measure_is_null_unless_every_server_gave_its_count_at_both_ends(long? before, long? after, long? grown)
    {
        var tally = new Tally(profile: null);
        tally.Record(new TraceOperation(Verb.Stat, "/"), 0, new FsReply(Errno.Ok), waited: false, TimeSpan.Zero);

        var run = RunResult.From(tally, TimeSpan.FromSeconds(1), Status(10, before), Status(12, after));

        Assert.Equal([2, grown], run.ServerMessages);
        Assert.Equal((1.0 / grown, 2 + grown), (run.Speedup, run.StoreReads));

        static ClusterStatus Status(params long?[] counts) => new(null, [.. counts.Select((count, i) => new MemberStatus(
            new MemberAddress((uint)i, ""), new ServerStatus((uint)i, true, true, 0, default, 0, 0, 0) { Messages = count, StoreReads = count }))]);
    }

    [Fact]
    public async Task A_mismatch_is_counted_and_shown_and_does_not_fail_the_replay()
    {
        var run = (await Traces.ReplayAsync(Traces.Csv("stat /a ok; create /b ok"), "--no-seed")).Run;
        Assert.Equal((1, 2), (run.Number("mismatches"), run.GetProperty("mismatchExamples")[0].Number("line")));
    }

    [Fact]
    public async Task Operations_that_depend_on_each_other_keep_their_order_under_concurrency()
    {
        var rows = new StringBuilder("symlink /alias ok /top");
        for (int i = 0; i < 150; i++)
        {
            rows.Append(System.Globalization.CultureInfo.InvariantCulture,
                $"; mkdir /top/d{i} ok; create /alias/d{i}/f ok; rmdir /top/d{i} ENOTEMPTY; rename /top/d{i} ok /top/e{i % 5}; unlink /alias/e{i % 5}/f ok; stat /top/d{i} ENOENT");
        }

        Assert.Equal(0, (await Traces.ReplayAsync(Traces.Csv(rows.ToString()), "--concurrency", "32")).Run.Number("mismatches"));
    }

    [Fact]
    public async Task The_Eagle_log_offloads_what_its_first_touches_allow()
    {
        var run = (await Tool.RunAsync(
            "replay", Repository.OutsideData("hdfs/eagle-one-hour.log.gz"), "--servers", "1", "--grant-size", "1", "--json")).Run;
        Assert.Equal(7337, run.Number("operations"));
        Assert.Equal(0.083, run.Number("offload"), tolerance: 0.001);
        Assert.Equal(run.Number("firstTouchCeiling"), run.Number("offload"), tolerance: 1e-9);
    }

    [Fact]
    public async Task Ranges_take_the_Eagle_log_far_past_that_ceiling_on_any_number_of_servers()
    {
        string log = Repository.OutsideData("hdfs/eagle-one-hour.log.gz");
        var runs = (await Tool.RunAsync("replay", log, "--servers", "1,4,8", "--grant-size", "256", "--json")).Json.GetProperty("runs");

        Assert.InRange(runs[1].Number("offload"), 0.95, 1);
        Assert.InRange(runs[1].Number("imbalance"), 1, 1.5);
        Assert.InRange(runs[1].Number("balancer.keys"), 1, runs[1].Number("seeded") / 10);
        Assert.InRange(runs[2].Number("balancer.messages"), 1, 2 * runs[0].Number("balancer.messages"));
    }

    [Theory]
    [InlineData(0)]
    [InlineData(30)]
    public async Task Ranges_that_size_themselves_keep_offload_and_balance_whatever_lies_between_the_names(int padding)
    {
        var run = (await Tool.RunAsync("replay", Repository.OutsideData("hdfs/eagle-one-hour.log.gz"), "--padding", $"{padding}", "--json")).Run;

        Assert.InRange(run.Number("offload"), 0.95, 1);
        Assert.InRange(run.Number("imbalance"), 1, 2);
        Assert.InRange(run.Number("forwards") / run.Number("operations"), 0, 1);
    }

    [Fact]
    public async Task One_server_has_the_published_LRU_miss_counts()
    {
        // From libCacheSim's tests, for 128, 256, ... 1024 entries.
        double[] published = [99411, 96397, 95652, 95370, 95182, 94997, 94891, 94816];
        var outcome = await Tool.RunAsync(
            "replay", Repository.OutsideData("keys/cloudphysics.txt.gz"), "--servers", "1", "--grant-size", "1", "--capacity",
            "128,256,384,512,640,768,896,1024", "--json");
        Assert.Equal(published, outcome.Json.GetProperty("runs").EnumerateArray().Select(run => run.Number("mdt.misses")));
    }
}
