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
    private static readonly string Usual = $"by {Clients} clients with {InFlight} in flight for each server";

    public static async Task RunAsync()
    {
        using var scratch = new Scratch();
        var random = new Random(1);
        string[] files = SampleTree(random);
        using var stats = Load(scratch, Verb.Stat, Stats, _ => files[random.Next(files.Length)]);
        string work = $"{Stats:N0} even stats of {files.Length:N0} files of {Tree}";
        var alone = await CompareAsync($"{work}, {Usual}", [1, 2, 4, 8], stats, stats, servers => new(InFlight * servers) { Clients = Clients });
        await CompareAsync($"{work}, by {Clients} clients with {InFlight} in flight in all", [1, 4, 8], stats, stats,
            _ => new(InFlight) { Clients = Clients }, alone);

        // A lone server then gets its requests in batches of 64, and each of eight servers in batches of 8 at most.
        await CompareAsync($"{work}, by one client for each server with {InFlight} in flight", [1, 4, 8], stats, stats,
            servers => new(InFlight * servers));

        using var creates = Load(scratch, Verb.Create, Creates, i => $"{DirectoryOf(i)}/cold{i}");
        using var more = Load(scratch, Verb.Create, Creates, i => $"{DirectoryOf(i)}/warm{i}");
        await CompareAsync($"{Creates:N0} creates in {Directories:N0} directories, {Usual}", [1, 4, 8], creates, more,
            servers => new(InFlight * servers) { Clients = Clients });

        // Each directory comes once before any comes again, so that both traces need the same ones.
        string DirectoryOf(int create)
        {
            int number = create < Directories ? create : random.Next(Directories);
            return $"/data/g{number / DirectoriesInAGroup}/d{number % DirectoriesInAGroup}";
        }
    }

    /// <summary>Returns the passes of one server, which are measured unless <paramref name="alone"/> has them.</summary>
    private static async Task<Pass[]> CompareAsync(
        string title, int[] serverCounts, Trace cold, Trace warm, Func<int, RunSettings> settingsFor, Pass[]? alone = null)
    {
        Console.WriteLine(title);
        Console.WriteLine($"  {"servers",7} {"pass",5} {"busiest, s",11} {"load, /s",10} {"ratio",6} {"forwards/op",12} {"speedup",8}");
        foreach (int servers in serverCounts)
        {
            var passes = servers == 1 && alone is not null ? alone : await MeasureAsync(servers, settingsFor(servers), cold, warm);
            alone ??= passes;
            foreach (var (pass, one) in passes.Zip(alone))
            {
                Console.WriteLine($"  {servers,7} {pass.Name,5} {pass.Busiest.TotalSeconds,11:F2} {pass.Load,10:N0} {pass.Load / one.Load,6:F2} "
                    + $"{(double)pass.Run.Forwards / pass.Run.Operations,12:F3} {pass.Run.Speedup,8:F2}");
            }
        }

        return alone!;
    }

    /// <summary>The cold pass follows seeding, with every cache empty and much code not yet optimised. The warm one follows it at once.</summary>
    private static async Task<Pass[]> MeasureAsync(int servers, RunSettings settings, Trace cold, Trace warm)
    {
        await using var cluster = await ProcessCluster.StartAsync(Service.Tool, servers);
        await using var replayer = new Replayer(settings, (_, _, _) => { }, CancellationToken.None);
        await replayer.PrepareAsync(cold, cluster.Addresses);
        return [await PassAsync("cold", cold), await PassAsync("warm", warm)];

        async Task<Pass> PassAsync(string name, Trace trace)
        {
            List<TimeSpan> before = [.. cluster.Servers.Select(server => server.ProcessorTime)];
            var run = await replayer.PassAsync(trace);
            return run is { Mismatches: 0, CountersComplete: true }
                ? new Pass(name, run, cluster.Servers.Zip(before, (server, earlier) => server.ProcessorTime - earlier).Max())
                : throw new IOException($"with {servers} servers, {(run.Mismatches > 0 ? "operations failed" : "a process lost its lease")}");
        }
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
