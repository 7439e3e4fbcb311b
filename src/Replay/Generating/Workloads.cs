namespace Bwmms.Replay;

internal sealed record WorkloadSettings
{
    public int Seed { get; init; } = 1;

    public int Operations { get; init; } = 100_000;

    public int Files { get; init; } = 10_000;

    public int Clients { get; init; } = 16;

    /// <summary>Zipf's exponent.</summary>
    public double Skew { get; init; } = 0.99;

    /// <summary>How many places a hot spot visits before it comes round again.</summary>
    public int Spots { get; init; } = 8;

    /// <summary>How many operations it stays in each.</summary>
    public int Period { get; init; } = 5000;
}

/// <summary>Synthetic traces. The same settings give the same trace, and every operation has its true result.</summary>
internal sealed class Workloads
{
    private const int FilesPerDirectory = 100;
    private const int DirectoriesPerGroup = 32;

    private readonly WorkloadSettings _settings;
    private readonly Random _random;

    private Workloads(WorkloadSettings settings) => (_settings, _random) = (settings, new Random(settings.Seed));

    public static IReadOnlyList<string> Names { get; } = ["zipf", "mdtest", "hot-directory", "moving-hot-spot", "rename-heavy"];

    private int Files => _settings.Files;

    public static IEnumerable<TraceOperation> Generate(string name, WorkloadSettings settings)
    {
        var workloads = new Workloads(settings);
        var endless = name switch
        {
            "zipf" => workloads.Zipf(),
            "mdtest" => workloads.MdTest(),
            "hot-directory" => workloads.HotDirectory(),
            "moving-hot-spot" => workloads.MovingHotSpot(),
            _ => workloads.RenameHeavy(),
        };
        return endless.Take(settings.Operations);
    }

    private static string DirectoryOf(int number) => $"/data/g{number / DirectoriesPerGroup}/d{number % DirectoriesPerGroup}";

    private static string PathOf(int file) => $"{DirectoryOf(file / FilesPerDirectory)}/f{file}";

    private TraceOperation Do(Verb verb, string path, int? client = null, string result = TraceOperation.Ok) =>
        new(verb, path) { Client = $"c{client ?? _random.Next(_settings.Clients)}", Result = result };

    /// <summary>Popularity is dealt out at random, so hot files are not neighbours.</summary>
    private IEnumerable<TraceOperation> Zipf()
    {
        int[] byRank = [.. Enumerable.Range(0, Files)];
        _random.Shuffle(byRank);
        double total = 0;
        double[] cumulative = [.. Enumerable.Range(1, Files).Select(rank => total += Math.Pow(rank, -_settings.Skew))];
        while (true)
        {
            int found = Array.BinarySearch(cumulative, _random.NextDouble() * total);
            yield return Do(_random.Next(20) == 0 ? Verb.SetAttr : Verb.Stat, PathOf(byRank[found < 0 ? ~found : found]));
        }
    }

    /// <summary>Each client makes, stats and removes directories and then files, in a directory of its own, a phase at a time.</summary>
    private IEnumerable<TraceOperation> MdTest()
    {
        Verb[] phases = [Verb.MkDir, Verb.Stat, Verb.RmDir, Verb.Create, Verb.Stat, Verb.Unlink];
        int items = Math.Clamp(_settings.Operations / phases.Length, 1, Files);
        while (true)
        {
            foreach (var (phase, verb) in phases.Index())
            {
                for (int item = 0; item < items; item++)
                {
                    int client = item % _settings.Clients;
                    yield return Do(verb, $"/mdtest/c{client}/{(phase < 3 ? "dir" : "file")}.{item}", client);
                }
            }
        }
    }

    private IEnumerable<TraceOperation> HotDirectory()
    {
        for (bool[] exists = new bool[Files]; ;)
        {
            int file = _random.Next(Files);
            var verb = _random.Next(2) == 0 ? Verb.Stat : exists[file] ? Verb.Unlink : Verb.Create;
            yield return Do(verb, $"/hot/f{file}", result: verb == Verb.Stat && !exists[file] ? "ENOENT" : TraceOperation.Ok);
            exists[file] ^= verb != Verb.Stat;
        }
    }

    /// <summary>Nine operations in ten go to the files of one directory.</summary>
    private IEnumerable<TraceOperation> MovingHotSpot()
    {
        int directories = ((Files - 1) / FilesPerDirectory) + 1;
        for (long done = 0; ; done++)
        {
            int first = (int)(done / _settings.Period % _settings.Spots * directories / _settings.Spots) * FilesPerDirectory;
            yield return Do(
                Verb.Stat, PathOf(_random.Next(10) == 0 ? _random.Next(Files) : _random.Next(first, Math.Min(first + FilesPerDirectory, Files))));
        }
    }

    /// <summary>Files move between directories, are replaced by way of a temporary name, and are read.</summary>
    private IEnumerable<TraceOperation> RenameHeavy()
    {
        int[] homes = [.. Enumerable.Range(0, Files).Select(file => file / FilesPerDirectory)];
        for (int directories = homes[^1] + 2; ;)
        {
            var (file, client, choice) = (_random.Next(Files), _random.Next(_settings.Clients), _random.Next(4));
            string path = $"{DirectoryOf(homes[file])}/f{file}";
            if (choice == 0)
            {
                yield return Do(Verb.Stat, path, client);
                yield return Do(Verb.Create, path + ".tmp", client);
                yield return Do(Verb.Rename, path + ".tmp", client) with { Target = path };
            }
            else
            {
                homes[file] = (homes[file] + _random.Next(1, directories)) % directories;
                yield return Do(Verb.Rename, path, client) with { Target = $"{DirectoryOf(homes[file])}/f{file}" };
            }
        }
    }
}
