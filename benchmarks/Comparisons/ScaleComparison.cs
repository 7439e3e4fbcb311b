using Bwmms.Replay;

namespace Bwmms.Benchmarks;

/// <summary>
/// The load that 1, 2, 4 and 8 servers carry: operations for each second of processor time in the busiest server's process. That is
/// the rate that they would reach with a core each, so it can be measured on a machine that has fewer.
/// </summary>
internal static class ScaleComparison
{
    private const string Tree = "/usr";
    private const int Files = 20_000;
    private const int Stats = 200_000;
    private const int Creates = 50_000;
    private const int Directories = 1024;
    private const int DirectoriesInAGroup = 32;
    private const int Clients = 64;
    private const int InFlight = 64;
    private const int Rounds = 3;
    private const int Passes = 1 + (2 * Rounds);
    private static readonly string Usual = $"by {Clients} clients with {InFlight} in flight for each server";

    public static async Task RunAsync()
    {
        using var scratch = new Scratch();
        var random = new Random(1);
        string[] files = SampleTree(random);
        using var stats = Load(scratch, Verb.Stat, Stats, _ => files[random.Next(files.Length)]);
        Trace[] sameStats = [.. Enumerable.Repeat(stats, Passes)];
        string work = $"{Stats:N0} even stats of {files.Length:N0} files of {Tree}";
        var alone = await CompareAsync($"{work}, {Usual}", [1, 2, 4, 8], sameStats, servers => new(InFlight * servers) { Clients = Clients });
        await CompareAsync($"{work}, by {Clients} clients with {InFlight} in flight in all", [1, 4, 8], sameStats,
            _ => new(InFlight) { Clients = Clients }, alone);

        // A lone server then gets its requests in batches of 64, and each of eight servers in batches of about 8.
        await CompareAsync($"{work}, by one client for each server with {InFlight} in flight", [1, 4, 8], sameStats,
            servers => new(InFlight * servers));

        Trace[] creates = [.. Enumerable.Range(0, Passes).Select(pass => Load(scratch, Verb.Create, Creates, i => $"{DirectoryOf(i)}/f{pass}-{i}"))];
        await CompareAsync($"{Creates:N0} creates in {Directories:N0} directories, {Usual}", [1, 4, 8], creates,
            servers => new(InFlight * servers) { Clients = Clients });
        Array.ForEach(creates, trace => trace.Dispose());

        // Each directory comes once before any comes again, so that every pass needs the same ones.
        string DirectoryOf(int create)
        {
            int number = create < Directories ? create : random.Next(Directories);
            return $"/data/g{number / DirectoriesInAGroup}/d{number % DirectoriesInAGroup}";
        }
    }

    /// <summary>Returns the passes of one server, which are measured unless <paramref name="alone"/> has them.</summary>
    private static async Task<Pass[]> CompareAsync(
        string title, int[] serverCounts, Trace[] traceOfPass, Func<int, RunSettings> settingsFor, Pass[]? alone = null)
    {
        Console.WriteLine(title);
        Console.WriteLine($"  {"servers",7} {"pass",5} {"busiest, s",11} {"load, /s",10} {"ratio",6} {"forwards/op",12} {"speedup",8}");
        foreach (int servers in serverCounts)
        {
            var passes = servers == 1 && alone is not null ? alone : await MeasureAsync(servers, settingsFor(servers), traceOfPass);
            alone ??= passes;
            foreach (var (pass, one) in passes.Zip(alone))
            {
                Console.WriteLine($"  {servers,7} {pass.Name,5} {pass.Busiest.TotalSeconds,11:F2} {pass.Load,10:N0} {pass.Load / one.Load,6:F2} "
                    + $"{(double)pass.Run.Forwards / pass.Run.Operations,12:F3} {pass.Run.Speedup,8:F2}");
            }
        }

        return alone!;
    }

    /// <summary>
    /// The first pass has empty caches, in new processes that spend much of it compiling their code. A cold pass has empty caches and new
    /// clients too, but compiled code. A warm pass follows a cold one at once. Of those two kinds, this returns the median.
    /// </summary>
    private static async Task<Pass[]> MeasureAsync(int servers, RunSettings settings, Trace[] traceOfPass)
    {
        await using var cluster = await ProcessCluster.StartAsync(Service.Tool, servers);
        List<Pass> passes = [];
        await RunFromEmptyCachesAsync(settings, "first");
        for (int round = 0; round < Rounds; round++)
        {
            await RunFromEmptyCachesAsync(settings with { Seed = false }, "cold", "warm");
        }

        return [.. passes.GroupBy(pass => pass.Name, (_, alike) => alike.OrderBy(pass => pass.Busiest).ElementAt(alike.Count() / 2))];

        async Task RunFromEmptyCachesAsync(RunSettings runSettings, params string[] names)
        {
            await using var replayer = new Replayer(runSettings, (_, _, _) => { }, CancellationToken.None);
            await replayer.PrepareAsync(traceOfPass[passes.Count], cluster.Addresses);
            foreach (string name in names)
            {
                passes.Add(await TimeAsync(name, cluster, replayer, traceOfPass[passes.Count]));
            }
        }
    }

    private static async Task<Pass> TimeAsync(string name, ProcessCluster cluster, Replayer replayer, Trace trace)
    {
        List<TimeSpan> before = [.. cluster.Servers.Select(server => server.ProcessorTime)];
        var run = await replayer.PassAsync(trace);
        return run is { Mismatches: 0, CountersComplete: true }
            ? new Pass(name, run, cluster.Servers.Zip(before, (server, earlier) => server.ProcessorTime - earlier).Max())
            : throw new IOException($"with {before.Count} servers, {(run.Mismatches > 0 ? "operations failed" : "a process lost its lease")}");
    }

    private static string[] SampleTree(Random random)
    {
        var withoutLinks = new EnumerationOptions { RecurseSubdirectories = true, AttributesToSkip = FileAttributes.ReparsePoint };
        string[] files = [.. Directory.EnumerateFiles(Tree, "*", withoutLinks).Order(StringComparer.Ordinal)];
        random.Shuffle(files);
        return [.. files.Take(Files)];
    }

    /// <summary>By way of a CSV file, as <c>bwmms replay</c> would get it.</summary>
    private static Trace Load(Scratch scratch, Verb verb, int count, Func<int, string> pathOf)
    {
        string file = Path.Join(scratch.Root, Path.GetRandomFileName());
        using (var csv = File.CreateText(file))
        {
            var operations = Enumerable.Range(0, count)
                .Select(i => new TraceOperation(verb, pathOf(i)) { Client = $"c{i % Clients}", Result = TraceOperation.Ok });
            NativeCsvWriter.Write(csv, operations, toScreen: false, CancellationToken.None);
        }

        return Trace.Load([file], new TraceSettings());
    }

    private sealed record Pass(string Name, RunResult Run, TimeSpan Busiest)
    {
        public double Load => Run.Operations / Busiest.TotalSeconds;
    }
}
