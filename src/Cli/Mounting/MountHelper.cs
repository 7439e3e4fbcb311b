using Bwmms.Mount;

namespace Bwmms.Cli;

/// <summary>
/// What the tool is when it runs under the name <c>mount.bwmms</c>: it turns the words of mount(8) into those of
/// <c>bwmms mount --background</c>, and that command's exit codes into those of mount(8).
/// </summary>
internal static class MountHelper
{
    private const int IncorrectInvocation = 1;
    private const int MountFailure = 32;
    private const nuint RemountFlag = 32;
    private const nuint RelativeAccessTimeFlag = 1 << 21;

    /// <summary>
    /// The runtime does not show the name that was run. The second name is what mount(8) looks for when it takes the type from the kernel's
    /// table, as for a remount.
    /// </summary>
    public static bool IsThisProcess => OperatingSystem.IsLinux()
        && MountTable.WordsOf("/proc/self") is [var run, ..] && Path.GetFileName(run) is "mount.bwmms" or "mount.fuse.bwmms";

    public static async Task<int> RunAsync(string[] args, Terminal terminal)
    {
        try
        {
            return args switch
            {
                ["-h" or "--help"] => Say(terminal, $"Usage: {HelperArguments.Synopsis}; see 'man mount.bwmms'"),
                ["-V" or "--version"] => await Program.RunAsync(["--version"], terminal),
                _ => await RunAsync(new HelperArguments(args), terminal),
            };
        }
        catch (Exception error) when (error is UsageException or IOException)
        {
            terminal.Complain(error.Message);
            return error is UsageException ? IncorrectInvocation : MountFailure;
        }
    }

    private static int Say(Terminal terminal, string line)
    {
        terminal.Print(line);
        return ExitCode.Done;
    }

    private static async Task<int> RunAsync(HelperArguments arguments, Terminal terminal)
    {
        var progress = arguments.IsVerbose ? terminal : terminal with { Out = TextWriter.Null };
        var options = new FstabOptions(MountCommand.Define(terminal), arguments);
        options.Unknown.ForEach(name => progress.Print($"ignoring the unknown option '{name}'"));
        if (options.IsRemount)
        {
            Remount(arguments, options);
            return Say(progress, $"remounted {arguments.Directory}");
        }

        string[] words = MountWords(arguments, options);
        progress.Print($"bwmms {string.Join(' ', words)}");
        if (arguments.IsFake)
        {
            return ExitCode.Done;
        }

        if (MountedFileSystem.Trouble(arguments.Directory) is { } trouble)
        {
            throw new IOException(trouble);
        }

        if (MountTable.SourceAt(arguments.Directory) == arguments.Source)
        {
            throw new IOException($"{arguments.Source} is already mounted on {arguments.Directory}");
        }

        return await Program.RunAsync(words, progress) switch
        {
            ExitCode.Done => ExitCode.Done,
            ExitCode.BadUsage => IncorrectInvocation,
            _ => MountFailure,
        };
    }

    private static string[] MountWords(HelperArguments arguments, FstabOptions options)
    {
        var (servers, subdirectory) = arguments.SplitSource();
        if (servers == "" && !options.Flags.ContainsKey("--config"))
        {
            throw new UsageException($"'{arguments.Source}' names no server: write HOST:PORT:{subdirectory}, or give config=FILE");
        }

        string[] connect = servers == "" ? [] : [$"--connect={servers}"];
        return
        [
            "mount", "--background", .. connect, $"--subdir={subdirectory}", $"--fsname={arguments.Source}",
            $"--kernel-options={string.Join(',', options.Kernel.Options())}", .. options.Flags.Select(flag => $"{flag.Key}={flag.Value}"),
            CommandLine.EndOfOptions, arguments.Directory,
        ];
    }

    private static void Remount(HelperArguments arguments, FstabOptions options)
    {
        string directory = arguments.Directory;
        if (MountTable.SourceAt(directory) is null)
        {
            throw new IOException($"cannot remount {directory}: BWMMS is not mounted there");
        }

        // mount(8) repeats the options from fstab, so only one that differs from the daemon's is a request for a change.
        var changes = MountTable.DaemonsAt(directory).Select(words => options.Flags.Where(flag => !Has(words, flag.Key, flag.Value)).ToList());
        if (changes.MinBy(flags => flags.Count) is [var change, ..])
        {
            throw new IOException($"a remount cannot change '{change.Key[2..]}': unmount {directory}, and mount it again");
        }

        // With no flag about access times, the kernel would keep noatime.
        nuint flags = RemountFlag | (nuint)options.Kernel | (options.Kernel.HasFlag(KernelFlags.NoAccessTime) ? 0 : RelativeAccessTimeFlag);
        if (!arguments.IsFake && Posix.Mount(source: null, directory, type: null, flags, data: null) != 0)
        {
            throw new IOException($"cannot remount {directory}: {Posix.LastError}");
        }

        static bool Has(string[] words, string flag, string value) =>
            value == "false" ? !words.Contains($"{flag}=true") : words.Contains($"{flag}={value}");
    }
}
