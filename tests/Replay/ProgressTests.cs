using System.Text.Json;
using Bwmms.Cli;
using Bwmms.Replay;
using Microsoft.Extensions.Time.Testing;

namespace Bwmms.Tests;

public sealed class ProgressTests : IDisposable
{
    private const int Operations = 2000;

    private readonly Scratch _scratch = new();

    private string Trace => _scratch.Write("trace", string.Concat(Enumerable.Range(0, Operations).Select(i => $"{i % 50}\n")));

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void A_log_gets_a_line_now_and_then_with_the_time_left()
    {
        using var log = new StringWriter();
        var clock = new FakeTimeProvider();
        using var progress = new ProgressLine(new Terminal(TextWriter.Null, log), clock);
        progress.Report(Stage.ReadingTrace, 0, 100);
        foreach (var (done, seconds) in ((int, int)[])[(0, 1), (10, 1), (20, 5)])
        {
            clock.Advance(TimeSpan.FromSeconds(seconds));
            progress.Report(Stage.Replaying, done, 1020);
        }

        Assert.Equal(["replaying 0 of 1,020 (0%)", "replaying 20 of 1,020 (1%), about 5 min left", ""], log.ToString().Split(Environment.NewLine));
    }

    [Theory]
    [InlineData("--engine cluster")]
    [InlineData("--engine cluster --concurrency 8")]
    [InlineData("--engine memory --concurrency 8 --verify")]
    [InlineData("--capacity 8,16,32,64")]
    public async Task An_interrupted_replay_gives_the_results_so_far_marked_as_partial(string flags)
    {
        var outcome = await Tool.InterruptAsync("replaying", ["replay", Trace, "--json", .. flags.Split(' ')]);
        var json = JsonElement.Parse(outcome.Out);
        var run = json.GetProperty("runs")[0];

        Assert.Equal((1, true, true), (outcome.Exit, json.GetProperty("partial").GetBoolean(), run.GetProperty("partial").GetBoolean()));
        Assert.InRange(run.Number("operations"), 1, Operations - 1);
        Assert.InRange(run.Number("mdt.lookups"), run.Number("operations"), Operations);
        Assert.Contains("the results are partial", outcome.Error);
    }

    [Theory]
    [InlineData("replaying")]
    [InlineData("for the report")]
    public async Task An_interrupted_report_is_written_with_what_it_has_and_gives_no_advice_that_it_lacks_the_runs_for(string progress)
    {
        var outcome = await Tool.InterruptAsync(progress, "replay", Trace, "--engine", "memory", "--report", _scratch["r.html"]);

        Assert.Equal(1, outcome.Exit);
        Assert.All([outcome.Out, File.ReadAllText(_scratch["r.html"])], text => Assert.Contains("These results are partial", text));
        Assert.DoesNotContain("Each MDT needs", outcome.Out);
    }

    [Fact]
    public async Task One_that_is_interrupted_before_its_first_operation_has_no_results()
    {
        var outcome = await Tool.InterruptAsync("seeding", "replay", Trace, "--report", _scratch["r.html"]);
        Assert.Equal((1, "", false), (outcome.Exit, outcome.Out, File.Exists(_scratch["r.html"])));
    }
}
