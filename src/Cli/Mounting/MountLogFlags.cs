using System.CommandLine;
using Microsoft.Extensions.Logging;
using Microsoft.Win32.SafeHandles;

namespace Bwmms.Cli;

/// <summary>Where a mount logs: to a file if one is named, or else to syslog from a daemon and to standard error from the foreground.</summary>
internal sealed class MountLogFlags
{
    private const int OwnerWritesGroupReads = 0b110_100_000;

    private readonly Option<string> _file = Secrets.FileOption("--log-file", "Append the log to this file, not to standard error or syslog");
    private readonly LogFlags _flags;

    public MountLogFlags(Command command)
    {
        _flags = new LogFlags(command);
        command.Add(_file);
    }

    public ILoggerFactory Open(ParseResult parsed, string directory, bool isDaemon)
    {
        if (parsed.GetValue(_file) is { } path)
        {
            Redirect(Secrets.Read(_file, path, OpenToAppend));
            return _flags.Open(parsed, LogStamp.DateAndTime);
        }

        if (isDaemon)
        {
            Redirect(new SystemLog(directory));
            return _flags.Open(parsed, LogStamp.Priority);
        }

        return _flags.Open(parsed);
    }

    private static void Redirect(TextWriter log)
    {
        Console.SetError(log);
        AppDomain.CurrentDomain.UnhandledException += (_, crash) => Console.Error.WriteLine(crash.ExceptionObject);
    }

    /// <summary>.NET's own appending only seeks once, so mounts that share a file would overwrite each other's lines.</summary>
    private static StreamWriter OpenToAppend(string path) =>
        Posix.Open(path, Posix.AppendOrCreate | Posix.CloseOnExec, OwnerWritesGroupReads) is >= 0 and var descriptor
            ? new(new FileStream(new SafeFileHandle(descriptor, ownsHandle: true), FileAccess.Write)) { AutoFlush = true }
            : throw new IOException(Posix.LastError);
}
