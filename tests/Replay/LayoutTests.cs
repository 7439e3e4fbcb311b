using Bwmms.Replay;
using Bwmms.Storage;

namespace Bwmms.Tests;

public sealed class LayoutTests : IDisposable
{
    private const int Directories = 40;
    private const int FilesInEach = 50;
    private const int Names = 1 + Directories + (Directories * FilesInEach);

    private static readonly string Stats =
        Traces.Csv(string.Join("; ", Enumerable.Range(0, Directories * FilesInEach).Select(i => $"stat /d{i / FilesInEach}/f{i} ok")));

    private readonly Scratch _scratch = new();

    public static TheoryData<string, long> Shapes { get; } =
        new MatrixTheoryData<string, long>(["tree", "aged", "scattered"], [Names, Names + 1, 3 * Names, NamespaceShape.MaxSize]);

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [MemberData(nameof(Shapes))]
    public void Each_name_gets_its_own_number_within_the_size_and_the_store_is_sound(string layout, long size)
    {
        var store = Fill(layout, size, seed: 1);

        Assert.Empty(Fsck.Check(store).Problems);
        Assert.Equal((ulong)size + 1, store.NextIno);
        Assert.Equal(Math.Min(size, Names + 1 + Directories), store.Inodes().Count());
    }

    [Theory]
    [InlineData("tree", 1, 20)]
    [InlineData("aged", 20, 500)]
    [InlineData("scattered", 1e7, 1e9)]
    public void The_layout_says_how_far_apart_neighbouring_files_are_and_the_seed_where(string layout, double least, double most)
    {
        var numbers = FileNumbers(Fill(layout, 1_000_000_000, seed: 1));
        var gaps = numbers.Zip(numbers.Skip(1), (a, b) => Math.Abs((double)b - a)).Order().ToList();

        Assert.InRange(gaps[gaps.Count / 2], least, most);
        Assert.InRange(numbers.Max() - numbers.Min(), 500_000_000ul, 1_000_000_000ul);
        Assert.Equal(numbers, FileNumbers(Fill(layout, 1_000_000_000, seed: 1)));
        Assert.NotEqual(numbers, FileNumbers(Fill(layout, 1_000_000_000, seed: 2)));
    }

    [Theory]
    [InlineData("cluster")]
    [InlineData("memory")]
    public async Task Recorded_results_are_reproduced_in_the_largest_namespace(string engine)
    {
        string trace = Traces.Csv(
            "stat /lib/a ok; readlink /lib ok; unlink /e/f ok; rmdir /e ok; stat /t/u/v ok; rmtree /t ok; getattr /k ok; put /n/m ok");
        var run = (await Traces.ReplayAsync(trace, "--namespace-size", "1e12", "--engine", engine, "--verify")).Run;
        Assert.Equal((0, 1e12, "scattered", 10), (run.Number("mismatches"), run.Number("namespaceSize"), run.Text("layout"), run.Number("seeded")));
    }

    [Fact]
    public async Task A_name_that_is_absent_costs_a_store_read_since_its_directory_has_untouched_names()
    {
        string trace = Traces.Csv("stat /f ok; stat /x ENOENT; stat /y ENOENT");
        var runs = (await Traces.ReplayAsync(trace, "--servers", "1", "--namespace-size", "2,1000")).Json.GetProperty("runs");
        Assert.Equal(2, runs[1].Number("storeReads") - runs[0].Number("storeReads"));
    }

    [Fact]
    public async Task Only_a_new_store_can_be_given_a_namespace()
    {
        string[] flags = ["--namespace-size", "1000000", "--store", $"sqlite:{_scratch["db"]}"];
        (await Traces.ReplayAsync(Traces.Csv("stat /a/b ok; create /a/c ok"), flags)).Succeeded();

        (await Tool.RunAsync("fsck", "--store", flags[^1])).Succeeded();
        (await Traces.ReplayAsync(Traces.Csv("stat /a/b ok"), flags)).FailedWith(2, "only a new store");
    }

    [Theory]
    [InlineData("--namespace-size 1000000000001", "expected whole numbers from 1 to 1e12")]
    [InlineData("--namespace-size 1.000", "expected whole numbers from 1 to 1e12")]
    [InlineData("--namespace-size 2", "the trace itself needs 3 inodes")]
    [InlineData("--layout listing", "expected tree, aged or scattered")]
    [InlineData("--namespace-size 9 --padding 1", "cannot be used with --padding")]
    [InlineData("--layout tree --no-seed", "cannot be used with --no-seed")]
    [InlineData("--namespace-size 9 --namespace x", "the listing has its own size")]
    [InlineData("--namespace-size 9 --connect 1", "cannot be used with --connect")]
    public async Task Flags_that_cannot_be_met_are_refused(string flags, string cause) =>
        (await Traces.ReplayAsync(Traces.Csv("stat /a/b"), flags.Split(' '))).FailedWith(2, cause);

    [Fact]
    public async Task Among_a_billion_scattered_inodes_the_Eagle_log_keeps_its_offload_unless_ranges_have_one_size()
    {
        var outcome = await Tool.RunAsync(
            "replay", Repository.OutsideData("hdfs/eagle-one-hour.log.gz"), "--namespace-size", "1000000000", "--layout", "scattered",
            "--grant-size", "auto,256", "--json");
        var runs = outcome.Json.GetProperty("runs");

        Assert.InRange(runs[0].Number("offload"), 0.98, 1);
        Assert.Equal(runs[1].Number("firstTouchCeiling"), runs[1].Number("offload"), tolerance: 0.01);
    }

    private static List<ulong> FileNumbers(MemoryStore store) =>
        [.. store.Entries().Where(entry => entry.Name.Span[0] == 'f')
            .OrderBy(entry => int.Parse(entry.Name.Span[1..], null)).Select(entry => entry.Child.Ino)];

    private MemoryStore Fill(string layout, long size, int seed)
    {
        using var trace = Trace.Load([_scratch.Write("trace", Stats)], new TraceSettings());
        var store = new MemoryStore(() => default);
        Assert.True(store.TryImport(new NamespaceImage(trace.Tree, new NamespaceShape(size, Enum.Parse<Layout>(layout, ignoreCase: true)), seed)));
        return store;
    }
}
