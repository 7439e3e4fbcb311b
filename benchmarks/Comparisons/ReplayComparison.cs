using System.Diagnostics;
using System.Text.Json;

namespace Bwmms.Benchmarks;

/// <summary>
/// How fast <c>bwmms replay --engine memory</c> gets through a trace, and in how much memory. Each run is a new process, timed from its
/// start to its end, so reading, seeding and compiling all count.
/// </summary>
internal static class ReplayComparison
{
    private const string Release = "0.1.0";
    private const int Million = 1_000_000;
    private const int UsualFiles = 10_000;
    private const int FilesInADirectory = 20;
    private const int Levels = 7;
    private const int FanOut = 4;
    private const int Clients = 16;
    private const int Rounds = 3;

    // The release would take minutes for a million.
    private const int StatsForTheRelease = 50_000;

    public static async Task RunAsync()
    {
        using var scratch = new Scratch();
        string trace = Path.Join(scratch.Root, "trace.csv");
        var usual = await CompareAsync(trace, UsualFiles, skew: 0.99);
        await CompareAsync(trace, UsualFiles, skew: 0);
        await CompareAsync(trace, 10 * UsualFiles, skew: 0);

        WriteStats(trace, 10 * Million, UsualFiles, skew: 0.99);
        var longer = await ReplayAsync(Service.Tool, trace, "--engine", "memory");
        Race.Print("Ten million Zipf stats", "one million", longer.Seconds, usual.Seconds, "s");
        Race.Print("  peak memory", "one million", longer.PeakMegabytes, usual.PeakMegabytes, "MB");

        WriteStats(trace, UsualFiles, UsualFiles, skew: 0);
        string listing = Path.Join(scratch.Root, "listing.txt");
        File.WriteAllLines(listing, Enumerable.Range(0, 10 * Million).Select(file => $"{file + 2} f {PathOf(file)}"));
        var listed = await ReplayAsync(Service.Tool, trace, "--engine", "memory", "--namespace", listing);
        var unlisted = await ReplayAsync(Service.Tool, trace, "--engine", "memory");
        long names = listed.Json.GetProperty("listing").GetProperty("names").GetInt64();
        Race.Print($"A replay in a listing of {names:N0} names", "without it", listed.Seconds, unlisted.Seconds, "s");
        Race.Print("  peak memory", "without it", listed.PeakMegabytes, unlisted.PeakMegabytes, "MB");
    }

    /// <summary>The release is credited with the rate that it reports, which leaves out its reading and seeding.</summary>
    private static async Task<Run> CompareAsync(string trace, int files, double skew)
    {
        WriteStats(trace, StatsForTheRelease, files, skew);
        double theirs = (await ReplayAsync(ReleasedTool.Of(Release), trace)).Json.GetProperty("runs")[0].GetProperty("opsPerSecond").GetDouble();
        WriteStats(trace, Million, files, skew);
        List<Run> runs = [];
        while (runs.Count < Rounds)
        {
            runs.Add(await ReplayAsync(Service.Tool, trace, "--engine", "memory"));
        }

        var median = runs.OrderBy(run => run.Seconds).ElementAt(Rounds / 2);
        Race.Print(
            $"A million {(skew > 0 ? "Zipf" : "even")} stats of {files:N0} files", $"release {Release}'s default", Million / median.Seconds, theirs, "/s");
        return median;
    }

    /// <summary>Nine names deep, and about 85 bytes long.</summary>
    private static string PathOf(int file)
    {
        var (path, directory) = ($"/part-{file}.dat", file / FilesInADirectory);
        for (int level = Levels - 1; level > 0; level--, directory /= FanOut)
        {
            path = $"/level{level}-{directory % FanOut}{path}";
        }

        return $"/data/level0-{directory}{path}";
    }

    /// <summary>Popularity is dealt out at random, so hot files are not neighbours.</summary>
    private static void WriteStats(string trace, int stats, int files, double skew)
    {
        var random = new Random(1);
        string[] byRank = [.. Enumerable.Range(0, files).Select(PathOf)];
        random.Shuffle(byRank);
        double total = 0;
        double[] cumulative = [.. Enumerable.Range(1, files).Select(rank => total += Math.Pow(rank, -skew))];
        var ranks = Enumerable.Range(0, stats).Select(_ => Array.BinarySearch(cumulative, random.NextDouble() * total));
        File.WriteAllLines(
            trace, ranks.Select((rank, i) => $"stat,{byRank[rank < 0 ? ~rank : rank]},c{i % Clients},ok").Prepend("op,path,client,result"));
    }

    private static async Task<Run> ReplayAsync(string tool, string trace, params string[] flags)
    {
        var watch = Stopwatch.StartNew();
        string[] words = [tool, "replay", trace, "--json", .. flags];
        using var process = Process.Start(new ProcessStartInfo("dotnet", words) { RedirectStandardOutput = true, RedirectStandardError = true })!;
        var (output, log) = (process.StandardOutput.ReadToEndAsync(), process.StandardError.ReadToEndAsync());
        long peakBytes = 0;
        while (!process.WaitForExit(TimeSpan.FromMilliseconds(50)))
        {
            peakBytes = Math.Max(peakBytes, PeakBytesOf(process));
        }

        double seconds = watch.Elapsed.TotalSeconds;
        string json = await output;

        // That may have ended on the thread that completes all pipes, and the next run blocks.
        await Task.Yield();
        return process.ExitCode == 0 && JsonElement.Parse(json) is var result
            && result.GetProperty("runs")[0].GetProperty("mismatches").GetInt64() == 0
            ? new Run(seconds, peakBytes / 1e6, result)
            : throw new IOException($"a replay failed: {await log}");
    }

    private static long PeakBytesOf(Process process)
    {
        try
        {
            process.Refresh();
            return process.PeakWorkingSet64;
        }
        catch (InvalidOperationException)
        {
            // It has just ended.
            return 0;
        }
    }

    private sealed record Run(double Seconds, double PeakMegabytes, JsonElement Json);
}
