using System.CommandLine;
using System.Diagnostics;
using Bwmms.Client;
using Bwmms.Mount;

namespace Bwmms.Cli;

/// <summary>The <c>fs</c> commands that move contents, and those for versions.</summary>
internal sealed class FsContentCommands(Terminal terminal, ClientFlags flags)
{
    // Enough to read ahead and write behind; a file of any size passes through it.
    private const long CacheBytes = 64 << 20;
    private const string Standard = "-";

    private readonly Option<int> _version = Flags.Number("--version", "A frozen version, in place of the file as it is now", 1, int.MaxValue);
    private readonly Argument<string> _remote = new("REMOTE");
    private readonly Argument<string> _local = new("LOCAL") { Description = "A file, or - for standard input or output" };
    private readonly Argument<string> _path = new("PATH");

    private delegate Task Work(BwmmsClient client, ParseResult parsed, CancellationToken stop);

    public IEnumerable<Command> Define()
    {
        var (paths, json) = (new Argument<string[]>("PATH") { Arity = ArgumentArity.OneOrMore }, Flags.Json());
        var number = new Argument<uint>("N") { Description = "The version's number" };
        yield return Copying(new("put", "Copy a local file in; one that exists keeps its versions") { _local, _remote }, PutAsync);
        yield return Copying(new("get", "Copy a file out") { _remote, _local, _version }, GetAsync);
        yield return Copying(new("cat", "Write files to standard output") { paths, _version }, async (client, parsed, stop) =>
        {
            foreach (string path in parsed.GetValue(paths)!)
            {
                await using var source = await OpenAsync(client, parsed, path, stop);
                await source.CopyToAsync(terminal.OpenOutput(), Limits.MaxIoBytes, stop);
            }
        });
        yield return new Command("version", "Freeze a file's contents, and go back to them")
        {
            Plain(new("create", "Freeze the contents as the next version, and print its number") { _path }, async (client, parsed, stop) =>
                terminal.Print($"{(await client.CreateVersionAsync(parsed.GetValue(_path)!, stop)).Key.Version}")),
            Plain(new("list", "List the versions: number, size, and when each was made") { _path, json }, async (client, parsed, stop) =>
                Print(await client.ListVersionsAsync(parsed.GetValue(_path)!, stop), parsed.GetValue(json))),
            Plain(new("restore", "Give the file a version's contents") { _path, number }, (client, parsed, stop) =>
                WithVersion(client.RestoreVersionAsync(parsed.GetValue(_path)!, parsed.GetValue(number), stop), parsed, parsed.GetValue(number))),
            Plain(new("delete", "Remove a version") { _path, number }, (client, parsed, stop) =>
                WithVersion(client.DeleteVersionAsync(parsed.GetValue(_path)!, parsed.GetValue(number), stop), parsed, parsed.GetValue(number))),
        };
    }

    private static IOException NoVersion(string path, long number) => new($"{path} has no version {number}");

    private static Stream OpenLocal(string path)
    {
        try
        {
            return path == Standard ? Console.OpenStandardInput()
                : Directory.Exists(path) ? throw new IOException("it is a directory")
                : new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite, bufferSize: 0);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new UsageException($"cannot read '{path}': {(error is FileNotFoundException ? "no such file" : error.Message)}");
        }
    }

    private Command Copying(Command command, Work work) => Running(command, CacheBytes, work);

    private Command Plain(Command command, Work work) => Running(command, cacheBytes: 0, work);

    private Command Running(Command command, long cacheBytes, Work work)
    {
        command.SetAction(async (parsed, stop) =>
        {
            await using var client = await flags.ConnectAsync(parsed, cacheBytes, stop);
            await work(client, parsed, stop);
        });
        return command;
    }

    private void Print(IReadOnlyList<FileVersion> versions, bool asJson) => terminal.Print(
        asJson,
        versions.Select(version => new { version.Key.Version, version.Key, version.Size, version.ModifyTimeNs, version.FrozenAtNs }),
        versions.Select(version => $"{version.Key.Version,4} {version.Size,12} {FsShell.Time(version.FrozenAtNs)}"));

    private async Task WithVersion(Task call, ParseResult parsed, uint number)
    {
        try
        {
            await call;
        }
        catch (BwmmsException error) when (error.Errno == Errno.ENODATA)
        {
            throw NoVersion(parsed.GetValue(_path)!, number);
        }
    }

    private async Task<BwmmsFileStream> OpenAsync(BwmmsClient client, ParseResult parsed, string path, CancellationToken stop)
    {
        int number = parsed.GetValue(_version);
        var frozen = number == 0 ? default : (await client.ListVersionsAsync(path, stop)).FirstOrDefault(version => version.Key.Version == number);
        Location at = number == 0 ? path : frozen.Key != default ? new Location(frozen.Key) : throw NoVersion(path, number);
        return await client.OpenAsync(at, cancellationToken: stop);
    }

    private async Task PutAsync(BwmmsClient client, ParseResult parsed, CancellationToken stop)
    {
        string local = parsed.GetValue(_local)!;
        await using var source = OpenLocal(local);
        string remote = await new FsShell(client, terminal, stop).DestinationAsync(Path.GetFileName(local), parsed.GetValue(_remote)!);
        uint? mode = source is FileStream { CanSeek: true } file && !OperatingSystem.IsWindows()
            ? (uint)File.GetUnixFileMode(file.SafeFileHandle) & 0x1FF
            : null;
        await using var target = await client.OpenAsync(remote, FileMode.Create, Owner.Current with { Mode = mode }, stop);
        await CopyAsync(source, target, stop);
    }

    private async Task GetAsync(BwmmsClient client, ParseResult parsed, CancellationToken stop)
    {
        var (remote, local) = (parsed.GetValue(_remote)!, parsed.GetValue(_local)!);
        await using var source = await OpenAsync(client, parsed, remote, stop);
        using var target = local == Standard
            ? null
            : new OutputFile("LOCAL", Directory.Exists(local) ? Path.Join(local, FsShell.LastName(remote)) : local, []);
        await CopyAsync(source, target?.Stream ?? terminal.OpenOutput(), stop);
        target?.Finish();
    }

    /// <summary>A copy that is over in a moment shows no progress.</summary>
    private async Task CopyAsync(Stream source, Stream target, CancellationToken stop)
    {
        using var progress = new ProgressLine(terminal);
        var (buffer, total, started) = (new byte[Limits.MaxIoBytes], source.CanSeek ? source.Length : 0, Stopwatch.GetTimestamp());
        for (long done = 0; await source.ReadAtLeastAsync(buffer, buffer.Length, throwOnEndOfStream: false, stop) is > 0 and var count;)
        {
            await target.WriteAsync(buffer.AsMemory(0, count), stop);
            done += count;
            if (Stopwatch.GetElapsedTime(started).TotalSeconds > 0.5)
            {
                progress.Report("copying bytes:", done, Math.Max(total, done));
            }
        }

        await target.FlushAsync(stop);
    }
}
