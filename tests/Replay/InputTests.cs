using System.Formats.Tar;
using System.IO.Compression;
using System.Text;
using Bwmms.Replay;

namespace Bwmms.Tests;

/// <summary>The ways that a trace arrives, whatever its format.</summary>
public sealed class InputTests : IDisposable
{
    private const string Csv = "op,path\nstat,/a\nstat,/b\n";

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void Zstd_is_read_and_a_cut_in_it_is_an_error()
    {
        using var zstd = new ZstdSharp.Compressor();
        byte[] packed = zstd.Wrap(Encoding.UTF8.GetBytes(Csv)).ToArray();

        Assert.Equal(["stat /a", "stat /b"], Traces.Read(packed).Operations);
        Assert.Contains("cut short", Assert.Throws<TraceException>(() => Traces.Read(packed[..^5])).Message);
    }

    [Fact]
    public async Task Standard_input_is_read() =>
        Assert.Equal("op,path,target,time,client,result\nstat,/a,,,,\nstat,/b,,,,\n",
            await ServerProcess.OutputOfAsync(["convert", "-"], Encoding.UTF8.GetBytes(Csv)));

    [Fact]
    public void Archives_are_read_and_a_cut_in_one_is_an_error()
    {
        _scratch.Write("in/x/trace.csv", Csv + string.Concat(Enumerable.Repeat("# filler\n", 200)));
        TarFile.CreateFromDirectory(_scratch["in"], _scratch["t.tar"], includeBaseDirectory: true);
        ZipFile.CreateFromDirectory(_scratch["in"], _scratch["t.zip"]);

        Assert.All(["t.tar", "t.zip"], name =>
        {
            byte[] archive = File.ReadAllBytes(_scratch[name]);
            Assert.Equal(["stat /a", "stat /b"], Traces.Read(archive).Operations);
            Assert.Contains("cut short", Assert.Throws<TraceException>(() => Traces.Read(archive[..(archive.Length * 2 / 3)])).Message);
        });
    }

    [Theory]
    [InlineData("log log.1 log.10 log.2", false, "log.10 log.2 log.1 log")]
    [InlineData("b a", false, "b a")]
    [InlineData("log log.1 other", true, "other log.1 log")]
    public void Rotated_files_are_read_oldest_first(string names, bool isTimed, string expected)
    {
        string[] files = [.. names.Split(' ').Select((name, i) => _scratch.Write(name, $"op,path,time\nstat,/{name},{(isTimed ? 100 - i : "")}\n"))];
        using var trace = Trace.Load(files, new TraceSettings());
        Assert.Equal(expected, string.Join(' ', trace.Operations().Select(operation => operation.Path[1..])));
    }

    [Fact]
    public async Task Files_of_two_formats_are_refused() =>
        (await Tool.RunAsync("convert", _scratch.Write("a", Csv), _scratch.Write("b", "stat(\"/a\", 0x1) = 0\n")))
            .FailedWith(2, "the other files are csv");

    [Fact]
    public async Task Strict_stops_at_the_first_malformed_line_and_writes_nothing()
    {
        string kept = _scratch.Write("out.csv", "kept");
        (await Tool.RunAsync("convert", _scratch.Write("t", Csv + "chew,/c\n"), "--strict", "-o", kept)).FailedWith(2, "t:4: expected an operation");
        Assert.Equal(("kept", 2), (File.ReadAllText(kept), Directory.GetFiles(_scratch.Root).Length));
    }

    [Fact]
    public async Task The_trace_itself_is_never_overwritten() =>
        (await Tool.RunAsync("replay", _scratch.Write("t", Csv), "--report", _scratch["t"])).FailedWith(2, "is the trace itself");

    [Fact]
    public void A_file_that_is_mostly_something_else_is_an_error() => Assert.Contains(
        "3 of 4 lines are not strace", Assert.Throws<TraceException>(() => Traces.Read("one\ntwo\nstat(\"/a\", 0x1) = 0\nthree\n")).Message);

    [Fact]
    public void A_last_row_that_is_cut_short_is_malformed() =>
        Assert.Equal(4, Assert.Single(Traces.Read("op,path,result\nstat,/a,ok\nstat,/b,ok\nstat,/lo").Summary.MalformedExamples).Line);

    [Theory]
    [InlineData("1707868800.5", 0.5)]
    [InlineData("1707868800500", 0.5)]
    [InlineData("2024-02-14T01:00:00+01:00", 0.0)]
    [InlineData("2024-02-14 00:00:01,250", 1.25)]
    [InlineData("14.02.2024 00:01", 60.0)]
    [InlineData("2/14/2024 1:00:00 AM", 3600.0)]
    [InlineData("14 Feb 2024", 0.0)]
    [InlineData("01/02/2024", null)]
    [InlineData("soon", null)]
    public void Times_are_read_as_people_spell_them_or_left_out_with_a_note(string text, double? sinceMidnight)
    {
        using var trace = Trace.Load([_scratch.Write("t", $"op;path;time\nstat;/a;{text}\n")], new TraceSettings());
        Assert.Equal((1707868800 + sinceMidnight, sinceMidnight is null ? 1 : 0), (trace.Operations().Single().Time, trace.Summary.Notes.Count));
    }

    [Fact]
    public void A_time_that_may_be_a_spreadsheet_day_gets_a_note() =>
        Assert.Contains("spreadsheet", Assert.Single(Traces.Read("op,path,time\nstat,/a,45353.41669\n").Summary.Notes));

    [Fact]
    public void Json_lines_are_the_native_trace_too()
    {
        var (summary, operations) = Traces.Read("""
            {"Op": "rename", "path": "/\u00e9", "target": "/b", "time": 1.5, "client": 7, "result": null, "more": {"op": 1}}

            {"op": "stat", "path": "/b", "result": "ENOENT"}
            {"op": "stat", "path": "/cu
            """);
        Assert.Equal(["rename /é /b", "stat /b ENOENT"], operations);
        Assert.Equal(("jsonl", 4), (summary.Format.Name, Assert.Single(summary.MalformedExamples).Line));
    }

    [Fact]
    public void Dbench_commands_keep_their_statuses() => Assert.Equal(
        ["rmtree /c/d", "mkdir /c ok", "create /c/a b ok", "open /c/x ENOENT", "readdir /c ok", "rename /c/a b /c/e ok", "touch /c/e ok"],
        Traces.Read("""
            Deltree "\c\d" NT_STATUS_OK
            NTCreateX "\c" 0x1 0x2 1 NT_STATUS_OK
            0.01 NTCreateX "\c\a b" 0x40 0x2 2 NT_STATUS_OK
            Close 2 NT_STATUS_OK
            NTCreateX "\c\x" 0x40 0x1 3 NT_STATUS_OBJECT_NAME_NOT_FOUND
            FIND_FIRST "\c\*.TMP" 260 1366 0 NT_STATUS_NO_SUCH_FILE
            Rename "\c\a b" "\c\e" NT_STATUS_OK
            NTCreateX "\c\e" 0x40 0x5 4 NT_STATUS_OK
            """).Operations);

    [Fact]
    public async Task Convert_keeps_every_value_and_starts_no_cell_with_a_formula()
    {
        string[] values = ["=1+1", "'=x", "@a;=b", " -c ", "a,\"b\"\nc", "'plain"];
        string trace = _scratch.Write("t", string.Concat(values.Select(value =>
            System.Text.Json.JsonSerializer.Serialize(
                new { op = "symlink", path = "/" + value, target = value, client = "+c", time = 2.5 }) + "\n")));
        (await Tool.RunAsync("convert", trace, "-o", _scratch["t.csv"])).Succeeded();

        using var back = Trace.Load([_scratch["t.csv"]], new TraceSettings { Strict = true });
        Assert.Equal(values.Select(value => ("/" + value, value, "+c", (double?)2.5)),
            back.Operations().Select(row => (row.Path, row.Target, row.Client, row.Time)));
        Assert.DoesNotMatch(",\"?[ ]*[=+@-]", File.ReadAllText(_scratch["t.csv"]));
    }
}
