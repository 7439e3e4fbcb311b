using System.CommandLine;
using System.Diagnostics;
using Bwmms.Client;
using Bwmms.Mount;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Console;

namespace Bwmms.Cli;

internal sealed partial class MountCommand
{
    private const long LeastCacheBytes = 4 << 20;
    private const uint OthersMayWrite = 0b010;
    private static readonly TimeSpan RetryPause = TimeSpan.FromMilliseconds(500);

    private readonly Argument<string> _directory = new("DIR") { Description = "An existing directory" };
    private readonly Option<string> _subdirectory = Flags.Parsed(
        "--subdir", "PATH", "The directory of the file system to mount [default: /]", "a path that begins with /", text => (text is ['/', ..], text));

    private readonly Option<bool> _readOnly = new("--read-only") { Description = "Refuse every change through this mount" };
    private readonly Option<long> _memory = Flags.Size("--cache-size", "Memory for this mount's cache", CacheOptions.UsualBytes, LeastCacheBytes);
    private readonly Option<bool> _others = new("--allow-other") { Description = "Let other users of this machine in, under the files' permissions" };
    private readonly Option<bool> _hard = new("--hard") { Description = "Let calls wait through an outage, and never fail them for it" };
    private readonly Option<string> _durable = Flags.Choice(
        "--durable", "WHEN", "When a change is durable: as its call returns, or at the next sync or within 5 s [default: call]", "call", "sync");

    private readonly Option<bool> _background = new("--background") { Description = "Return once it is mounted, and leave a daemon to serve it" };
    private readonly Option<TimeSpan> _retry = Flags.Parsed(
        "--retry", "TIME", "If no server answers at the start, keep trying for this long", "a time up to 1440m, such as 60s",
        text => Flags.Duration(text, TimeSpan.Zero, TimeSpan.FromDays(1)));

    private readonly Option<KernelFlags> _kernel = Flags.Parsed(
        "--kernel-options", "LIST", "Generic options of mount(8), such as noexec,noatime [default: nosuid,nodev]",
        $"some of {string.Join(',', KernelOptions.Names)}", KernelOptions.Parse);

    private readonly Option<string> _name = Flags.Parsed(
        "--fsname", "NAME", "What df and findmnt show as the source [default: bwmms]", "a name", text => (text != "", text));

    private readonly Command _command;
    private readonly Terminal _terminal;
    private readonly ClientFlags _access;
    private readonly MountLogFlags _log;

    private MountCommand(Terminal terminal)
    {
        _command = new Command("mount", "Mount the file system with FUSE, until it is unmounted or told to stop")
        {
            _directory, _subdirectory, _readOnly, _memory, _others, _hard, _durable, _background, _retry, _kernel, _name,
        };
        (_terminal, _access, _log) = (terminal, new ClientFlags(_command, terminal, choosesRouting: true), new MountLogFlags(_command));
        _command.SetAction(RunAsync);
    }

    public static Command Define(Terminal terminal) => new MountCommand(terminal)._command;

    private async Task<int> RunAsync(ParseResult parsed, CancellationToken stop)
    {
        string path = parsed.GetValue(_directory) is { Length: > 0 } given ? Path.GetFullPath(given) : throw new UsageException("DIR is empty");
        if (MountedFileSystem.Trouble(path) is { } trouble)
        {
            throw MountedFileSystem.IsSupported ? new UsageException(trouble) : new IOException(trouble);
        }

        if (!parsed.GetValue(_background) || Daemon.IsThisProcess(_terminal))
        {
            return await ServeAsync(parsed, path, isDaemon: parsed.GetValue(_background), stop);
        }

        int exit = await Daemon.StartAsync([_command.Name, .. GivenFlags(parsed), CommandLine.EndOfOptions, path], _terminal, stop);
        if (exit == ExitCode.Done)
        {
            _terminal.Print($"mounted on {path}");
        }

        return exit;
    }

    private IEnumerable<string> GivenFlags(ParseResult parsed) =>
        _command.Options.Concat(parsed.RootCommandResult.Command.Options).Where(parsed.IsGiven).Select(option => option is Option<bool> isOn
            ? $"{option.Name}={(parsed.GetValue(isOn) ? "true" : "false")}"
            : $"{option.Name}={parsed.GetResult(option)!.Tokens[0].Value}");

    private async Task<int> ServeAsync(ParseResult parsed, string path, bool isDaemon, CancellationToken stop)
    {
        using var logs = _log.Open(parsed, path, isDaemon);
        var log = logs.CreateLogger("mount");
        var options = _access.Options(parsed) with
        {
            CacheBytes = parsed.ValueOr(_memory, CacheOptions.UsualBytes),
            Durability = DurabilityOf(parsed),
            IsHard = parsed.GetValue(_hard),
            Log = log,
        };
        await using var client = await ConnectAsync(parsed, options, stop);
        var mounting = Mounting(parsed);

        // A daemon's starter promises a mount that answers. In the foreground, root may mount while the cluster is still starting.
        if (isDaemon || parsed.IsGiven(_subdirectory) || Owner.Current.Uid != 0)
        {
            mounting = mounting with { Root = await FindRootAsync(client, parsed, options.Timeout, stop) };
        }

        await using (var mount = new MountedFileSystem(client.Cache, path, mounting))
        {
            if (isDaemon)
            {
                Preloading.LoadReferences(typeof(MountedFileSystem).Assembly, typeof(ConsoleLoggerProvider).Assembly);
                Mounted(log, mounting.Source, path);
                Daemon.Detach(_terminal);
            }
            else
            {
                _terminal.Print($"mounted on {path}");
            }

            await Supervision.GuardAsync(Task.WhenAny(mount.FinishAsync(), Task.Delay(Timeout.Infinite, stop)), [client.Cache.Node]);
        }

        await await client.Cache.Node.ReadAsync(client.Cache.CloseAsync);
        if (isDaemon)
        {
            Unmounted(log, path);
        }

        return client.Cache.WriteBack.DroppedAtClose == 0 ? ExitCode.Done : ExitCode.Failed;
    }

    private KernelFlags KernelFlagsOf(ParseResult parsed) =>
        parsed.ValueOr(_kernel, KernelFlags.OfFuse) | (parsed.GetValue(_readOnly) ? KernelFlags.ReadOnly : KernelFlags.None);

    private Durability DurabilityOf(ParseResult parsed) =>
        parsed.GetValue(_durable) != "sync" ? Durability.Call
        : (KernelFlagsOf(parsed) & (KernelFlags.Sync | KernelFlags.DirectorySync)) == 0 ? Durability.Sync
        : throw new UsageException("--durable sync lets changes wait, which the options sync and dirsync forbid");

    private MountOptions Mounting(ParseResult parsed)
    {
        string[] kernel = KernelFlagsOf(parsed).Options();
        var mounting = new MountOptions { KernelOptions = parsed.GetValue(_others) ? [.. kernel, "allow_other"] : kernel };
        return mounting with { Source = parsed.ValueOr(_name, mounting.Source) };
    }

    private async Task<BwmmsClient> ConnectAsync(ParseResult parsed, ClientOptions options, CancellationToken stop)
    {
        for (var trying = Stopwatch.StartNew(); ; await Task.Delay(RetryPause, stop))
        {
            try
            {
                return await BwmmsClient.ConnectAsync(_access.Addresses(parsed), options, stop);
            }
            catch (BwmmsException error) when (error.Errno == Errno.EHOSTUNREACH && trying.Elapsed < parsed.GetValue(_retry))
            {
                // The servers may be booting, as this machine is.
            }
        }
    }

    private async Task<InodeKey> FindRootAsync(BwmmsClient client, ParseResult parsed, TimeSpan timeout, CancellationToken stop)
    {
        string path = parsed.ValueOr(_subdirectory, "/");
        InodeAttributes root;
        try
        {
            // The calls of a hard mount have no timeout of their own.
            root = await client.StatAsync(path, followLink: true, stop).WaitAsync(timeout + parsed.GetValue(_retry), stop);
        }
        catch (TimeoutException)
        {
            throw new IOException($"cannot mount {path}: a server answers, but the cluster gave no result in time; see 'bwmms status'");
        }
        catch (BwmmsException error) when (error.Errno != Errno.ETIMEDOUT)
        {
            throw new IOException($"cannot mount the cluster's directory {path}: {error.Errno.Describe()}");
        }

        if (root.Kind != InodeKind.Directory)
        {
            throw new IOException($"cannot mount the cluster's directory {path}: {Errno.ENOTDIR.Describe()}");
        }

        if (Owner.Current is { Uid: not 0 } me && root.Uid != me.Uid && (root.Mode & OthersMayWrite) == 0
            && !KernelFlagsOf(parsed).HasFlag(KernelFlags.ReadOnly))
        {
            _terminal.Complain($"the root directory belongs to user {root.Uid}; to write there, run: bwmms fs chown {me.Uid}:{me.Gid} {path}");
        }

        return root.Key;
    }

    [LoggerMessage(LogLevel.Information, "mounted {Source} on {Directory}")]
    private static partial void Mounted(ILogger log, string source, string directory);

    [LoggerMessage(LogLevel.Information, "unmounted {Directory}")]
    private static partial void Unmounted(ILogger log, string directory);
}
