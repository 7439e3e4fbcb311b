using System.Diagnostics;

namespace Bwmms.Benchmarks;

/// <summary>One mount changes a file that a second has just looked at. How long does the second go on showing what was there before?</summary>
internal static class StalenessComparison
{
    private const int Files = 5;
    private static readonly TimeSpan Longest = TimeSpan.FromMinutes(2);

    private static readonly Change[] Changes =
    [
        new("chmod", ExistsBefore: true, path => new FileInfo(path).IsReadOnly = true, path => new FileInfo(path).IsReadOnly),
        new("unlink", ExistsBefore: true, File.Delete, path => !File.Exists(path)),
        new("rename", ExistsBefore: true, path => File.Move(path, path + "x", overwrite: true), path => !File.Exists(path)),
        new("rename of its directory", ExistsBefore: true, RenameDirectory, path => !File.Exists(path)),
        new("create", ExistsBefore: false, path => File.Create(path).Dispose(), File.Exists),
    ];

    public static async Task RunAsync()
    {
        using var scratch = new Scratch();
        using var moose = new MooseFs(scratch);
        using var cluster = await Service.StartBwmmsAsync("up", "--data", scratch.Root);
        using Service writer = await Service.MountAsync(scratch, cluster.Address), reader = await Service.MountAsync(scratch, cluster.Address);
        await MeasureAsync("BWMMS", writer.Address, reader.Address);
        foreach (var (name, options) in MooseFs.Setups)
        {
            await MeasureAsync(name, moose.Mount(options), moose.Mount(options));
        }
    }

    private static void RenameDirectory(string path) => Directory.Move(Path.GetDirectoryName(path)!, Path.GetDirectoryName(path) + "x");

    private static async Task MeasureAsync(string side, string writer, string reader)
    {
        var times = await Task.WhenAll(Changes.Select(change =>
            Task.WhenAll(Enumerable.Range(0, Files).Select(_ => StaleForAsync(change, writer, reader)))));
        foreach (var (change, stale) in Changes.Zip(times))
        {
            Console.WriteLine($"{side,-28} after {change.Name,-24} {stale.Count(time => time > TimeSpan.Zero)} of {Files} files were stale, "
                + $"for up to {stale.Max().TotalSeconds:F2} s");
        }
    }

    /// <summary>Zero if the first look after the change shows it.</summary>
    private static async Task<TimeSpan> StaleForAsync(Change change, string writer, string reader)
    {
        string name = Path.Join(Path.GetRandomFileName(), "file");
        var (written, read) = (Path.Join(writer, name), Path.Join(reader, name));
        Directory.CreateDirectory(Path.GetDirectoryName(written)!);
        if (change.ExistsBefore)
        {
            File.Create(written).Dispose();
        }

        if (change.Shows(read))
        {
            throw new IOException($"{read} shows the {change.Name} before it is made");
        }

        change.Make(written);
        var (watch, staleFor) = (Stopwatch.StartNew(), TimeSpan.Zero);
        while (!change.Shows(read))
        {
            staleFor = watch.Elapsed < Longest ? watch.Elapsed : throw new IOException($"{read} never shows the {change.Name}");
            await Task.Delay(10);
        }

        return staleFor;
    }

    private sealed record Change(string Name, bool ExistsBefore, Action<string> Make, Func<string, bool> Shows);
}
