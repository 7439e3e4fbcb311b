using System.Diagnostics;
using System.Globalization;

namespace Bwmms.Cli;

/// <summary>
/// Runs a command in the background. .NET cannot fork, so the tool starts itself again, and passes on what that process says until it is
/// ready or has ended. The daemon's standard streams are pipes to its starter, so it never holds those of the user.
/// </summary>
internal static class Daemon
{
    private const string Marker = "BWMMS_IS_DAEMON";
    private const string ReadyLine = "ready";
    private const int StandardStreams = 3;

    public static bool IsThisProcess(Terminal terminal) => terminal.Environment(Marker) is not null;

    /// <returns>0 once the daemon is ready, or the code with which it ended before that.</returns>
    public static async Task<int> StartAsync(IEnumerable<string> args, Terminal terminal, CancellationToken stop)
    {
        KeepDescriptorsFromChildren();
        string[] tool = OwnCommand();
        using var daemon = Process.Start(new ProcessStartInfo(tool[0], [.. tool[1..], .. args])
        {
            Environment = { [Marker] = "1" },
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        })!;
        using var interruption = stop.Register(() => _ = Posix.Signal(daemon.Id, Posix.Terminate));
        while (await daemon.StandardError.ReadLineAsync(CancellationToken.None) is { } line)
        {
            if (line == ReadyLine && !stop.IsCancellationRequested)
            {
                return ExitCode.Done;
            }

            terminal.Error.WriteLine(line);
        }

        await daemon.WaitForExitAsync(CancellationToken.None);
        return daemon.ExitCode is ExitCode.Failed or ExitCode.BadUsage ? daemon.ExitCode
            : throw new IOException($"the daemon ended with code {daemon.ExitCode} before it was ready");
    }

    /// <summary>
    /// Leaves the starter's session and directory, and lets the starter return. A mount must be made before this: an automounter knows its
    /// own helper by the process group, and makes any other process that touches the directory wait for that helper.
    /// </summary>
    public static void Detach(Terminal terminal)
    {
        _ = Posix.StartSession();
        Directory.SetCurrentDirectory("/");
        terminal.Error.WriteLine(ReadyLine);
        int nowhere = Posix.Open("/dev/null", Posix.ReadAndWrite | Posix.CloseOnExec);
        for (int descriptor = 0; descriptor < StandardStreams; descriptor++)
        {
            _ = Posix.Duplicate(nowhere, descriptor);
        }
    }

    private static string[] OwnCommand() =>
        Path.GetFileName(Environment.ProcessPath) == "dotnet" ? [Environment.ProcessPath!, Environment.GetCommandLineArgs()[0]]
        : [Environment.ProcessPath!];

    /// <summary>The caller may have left other pipes or locked files open, and would wait for as long as the daemon had them.</summary>
    private static void KeepDescriptorsFromChildren()
    {
        var open = Directory.GetFileSystemEntries("/proc/self/fd").Select(path => int.Parse(Path.GetFileName(path), CultureInfo.InvariantCulture));
        foreach (int descriptor in open.Where(descriptor => descriptor >= StandardStreams))
        {
            _ = Posix.Control(descriptor, Posix.SetDescriptorFlags, Posix.DescriptorClosesOnExec);
        }
    }
}
