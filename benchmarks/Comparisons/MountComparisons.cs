using System.Diagnostics;
using System.Security.Cryptography;

namespace Bwmms.Benchmarks;

/// <summary>A mount of a cluster of three servers, beside mounts of MooseFS. Each process works in a directory of its own.</summary>
internal static class MountComparisons
{
    private const int Processes = 8;
    private const int WarmUpRounds = 3;
    private const int Rounds = 5;
    private const int SequentialBytes = 512 << 20;
    private static readonly string[] Verbs = ["create", "first-stat", "stat", "rename", "unlink"];

    // Longer than a kernel keeps what it has for a second, so that each side pays for asking again.
    private static readonly TimeSpan RepeatStatsFor = TimeSpan.FromSeconds(3);

    public static async Task MetadataAsync()
    {
        using var scratch = new Scratch();
        using var moose = new MooseFs(scratch);
        using var cluster = await Service.StartBwmmsAsync("up", "--data", scratch.Root);
        using var mount = await Service.MountAsync(scratch, cluster.Address);
        using var logging = await Service.MountAsync(scratch, cluster.Address, "--durable", "sync");
        var start = new ProcessStartInfo("dotnet", [typeof(FileWorker).Assembly.Location, "worker"])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
        };
        var workers = Enumerable.Range(0, Processes).Select(_ => Process.Start(start)!).ToList();
        try
        {
            string[] roots = [mount.Address, logging.Address, .. MooseFs.Setups.Select(setup => moose.Mount(setup.Options))];
            var rounds = Enumerable.Range(0, WarmUpRounds + Rounds)
                .Select(_ => Array.ConvertAll(roots, root => Round(workers, root, endsWithSync: root == logging.Address)))
                .ToList()[WarmUpRounds..];
            foreach (var (i, verb) in Verbs.Index())
            {
                double[] rates = [.. roots.Select((_, side) => Race.Median(rounds.Select(round => round[side][i])))];
                foreach (var (setup, theirs) in MooseFs.Setups.Zip(rates[2..]))
                {
                    Race.Print($"Mount: {verb}, {Processes} processes", setup.Name, rates[0], theirs, "/s");
                }

                Race.Print($"Mount: {verb}, {Processes} processes, --durable sync", MooseFs.Setups[0].Name, rates[1], rates[2], "/s");
            }
        }
        finally
        {
            workers.ForEach(worker => worker.StandardInput.Close());
        }
    }

    /// <summary>The file is read through a second mount, which has none of it. The local disk is read from the page cache.</summary>
    public static async Task SequentialAsync()
    {
        using var scratch = new Scratch();
        using var cluster = await Service.StartBwmmsAsync("up", "--data", scratch.Root);
        using Service writer = await Service.MountAsync(scratch, cluster.Address), reader = await Service.MountAsync(scratch, cluster.Address);
        var rounds = Enumerable.Range(0, 3)
            .Select(round => (Ours: Rates($"{writer.Address}/{round}", $"{reader.Address}/{round}"),
                Local: Rates($"{scratch.Root}/{round}", $"{scratch.Root}/{round}")))
            .ToList();
        Print("Mount: sequential write, with fsync", "the store's disk", rates => rates.Write);
        Print("Mount: sequential read, nothing cached in it", "a local file, cached", rates => rates.Read);

        void Print(string work, string peer, Func<(double Write, double Read), double> rate) =>
            Race.Print(work, peer, Race.Median(rounds.Select(round => rate(round.Ours))),
                Race.Median(rounds.Select(round => rate(round.Local))), "MB/s");
    }

    private static (double Write, double Read) Rates(string written, string read)
    {
        byte[] block = RandomNumberGenerator.GetBytes(1 << 20);
        var watch = Stopwatch.StartNew();
        using (var file = File.Create(written))
        {
            for (int done = 0; done < SequentialBytes; done += block.Length)
            {
                file.Write(block);
            }

            file.Flush(flushToDisk: true);
        }

        double writeRate = SequentialBytes / watch.Elapsed.TotalMicroseconds;
        watch.Restart();
        using var source = File.OpenRead(read);
        source.CopyTo(Stream.Null, block.Length);
        return (writeRate, SequentialBytes / watch.Elapsed.TotalMicroseconds);
    }

    private static double[] Round(List<Process> workers, string mount, bool endsWithSync)
    {
        string root = Path.Join(mount, Path.GetRandomFileName());
        workers.ForEach(worker => Directory.CreateDirectory($"{root}/{worker.Id}"));
        return Array.ConvertAll(Verbs, verb =>
        {
            var (watch, passes) = (Stopwatch.StartNew(), 0);
            do
            {
                workers.ForEach(worker => worker.StandardInput.WriteLine($"{verb} {root}/{worker.Id}"));
                passes += workers.TrueForAll(worker => worker.StandardOutput.ReadLine() == "done")
                    ? 1
                    : throw new IOException($"{verb} failed in {root}");
            }
            while (verb == "stat" && watch.Elapsed < RepeatStatsFor);

            if (endsWithSync && verb is not ("first-stat" or "stat"))
            {
                Service.Run("sync", mount);
            }

            return passes * workers.Count * FileWorker.Files / watch.Elapsed.TotalSeconds;
        });
    }
}
