using System.Net;
using System.Text.Json;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Replay;

namespace Bwmms.Tests;

public sealed class ReportTests : IDisposable
{
    private const string Hostile = "/<script>document.title='ran'</script>/=cmd|\e[31m/<img src=x>";

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public async Task It_shows_each_servers_messages_with_the_speedup_and_the_store_reads()
    {
        string[] flags = ["--servers", "2", "--grant-size", "1", "--capacity", "8", "--report", _scratch["r.html"]];
        (await Traces.ReplayAsync(string.Concat(Enumerable.Repeat("7\n", 40)), flags)).Succeeded();
        string page = File.ReadAllText(_scratch["r.html"]);

        Assert.Contains("<dt>Speedup</dt><dd>1.00</dd></div><div><dt>Store reads</dt><dd>1</dd>", page);
        Assert.Matches("(?s)Messages per server.*server 1.*<b>40</b>.*server 2.*<b>40</b>.*Speedup is operations", page);
    }

    [Fact]
    public void Each_key_that_is_sent_to_the_balancer_has_one_cause()
    {
        var ledger = new TrafficLedger();
        var port = new RecordingPort(capacity: 1, observer: ledger.OnTransition);
        Ask(1, RecordingPort.Here);
        Ask(2, RecordingPort.Here);
        Ask(1, RecordingPort.Here);
        port.Table.Recall(RecordingPort.Key(1), 1, RecordingPort.There);
        port.Table.DropHint(RecordingPort.Key(1), RecordingPort.There);
        ledger.OnSent(RecordingPort.Here, new Asks([.. port.Released.Select(gone => new Holding(RecordingPort.Key(gone.Ino), 0))], []));
        Ask(1, RecordingPort.There);

        Assert.Equal([2, 1, 1, 1, 2], ledger.Take());

        void Ask(ulong ino, uint host)
        {
            ledger.OnSent(RecordingPort.Here, new Asks([], [new Ask(RecordingPort.Key(ino), Intent.Place, default)]));
            port.Use(host, ino);
        }
    }

    [Fact]
    public void A_question_about_a_number_in_a_range_that_was_evicted_is_no_first_touch()
    {
        var ledger = new TrafficLedger();
        ledger.OnTransition(RecordingPort.Here, RangeKey.Around(64, 32), EntryState.Releasing, Trigger.FreeLdt, EntryState.NoEntry);
        ulong[] asked = [70, 95, 96];
        ledger.OnSent(RecordingPort.Here, new Asks([], [.. asked.Select(ino => new Ask(Ranges.Auto.Of(ino), Intent.Place, default))]));

        Assert.Equal([1, 2, 0, 0, 0], ledger.Take());
    }

    [Theory]
    [InlineData(1200)]
    [InlineData(980)]
    [InlineData(360)]
    public async Task In_a_browser_it_fits_the_window_loads_nothing_and_keeps_paths_as_text(int width)
    {
        string chromium = Programs.Require("chromium");
        string rows = string.Concat(
            Enumerable.Range(0, 200).Select(i => $"stat,{Hostile}/{new string('w', 200)}/{i % 30},{(i == 0 ? "EIO" : "")}\n"));
        var outcome = await Tool.RunAsync(
            "replay", _scratch.Write("<b>.csv", "op,path,result\n" + rows), "--servers", "2", "--report", _scratch["r.html"]);
        Assert.Contains(@"=cmd|\x1b[31m", outcome.Succeeded().Out);
        Assert.DoesNotContain('\e', outcome.Out + outcome.Error);

        string probe = _scratch.Write("probe.html", $$"""
            <iframe src="r.html" style="width:{{width}}px;height:800px" onload="
              const page = this.contentDocument, all = query => [...page.querySelectorAll(query)], edge = page.documentElement.clientWidth;
              document.body.textContent = JSON.stringify({
                overflow: page.documentElement.scrollWidth - edge,
                clipped: all('svg text').map(label => label.getBoundingClientRect()).filter(box => box.left < 0 || box.right > edge).length,
                active: all('script, img, link, iframe, [href], [src]').length,
                drawn: all('svg g line').filter(line => line.getBoundingClientRect().width > 0).length,
                headings: all('h2').map(heading => heading.textContent).join(),
                hottest: all('.paths td')[0].textContent })"></iframe>
            """);
        var browser = await Programs.RunAsync(
            _scratch.Root, chromium, "--headless", "--no-sandbox", "--disable-background-networking", "--allow-file-access-from-files",
            $"--user-data-dir={_scratch["profile"]}", "--dump-dom", probe);
        var seen = JsonDocument.Parse(WebUtility.HtmlDecode(browser.Succeeded().Out.Split("<body>")[1].Split("</body>")[0])).RootElement;

        Assert.Equal((0, 0, 0), (seen.Number("overflow"), seen.Number("clipped"), seen.Number("active")));
        Assert.InRange(seen.Number("drawn"), 40, 1000);
        Assert.Matches("How large.*How many.*spread.*Store reads.*serve.*Speedup.*namespace.*Cold.*cause.*time.*Latency.*directories", seen.GetProperty("headings").GetString());
        Assert.StartsWith(Hostile.Replace("\e", @"\x1b"), seen.GetProperty("hottest").GetString());
    }
}
