using System.CommandLine;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Console;

namespace Bwmms.Cli;

internal sealed class LogFlags
{
    private static readonly Dictionary<string, LogLevel> Levels =
        new() { ["info"] = LogLevel.Information, ["warning"] = LogLevel.Warning, ["error"] = LogLevel.Error };

    private readonly Option<string> _format =
        Flags.Parsed("--log-format", "FORMAT", "text or json", "text or json", text => (text is "text" or "json", text)).Default("text");

    private readonly Option<string> _level =
        Flags.Parsed("--log-level", "LEVEL", "info, warning or error", "info, warning or error", text => (Levels.ContainsKey(text), text));

    public LogFlags(Command command, string level = "info")
    {
        command.Add(_format);
        command.Add(_level.Default(level));
    }

    public static ILoggerFactory Open(LogLevel level, bool json = false, LogStamp stamp = LogStamp.Time) => LoggerFactory.Create(logs =>
    {
        logs.SetMinimumLevel(level).AddConsole(console => console.LogToStandardErrorThreshold = LogLevel.Trace);
        string time = stamp == LogStamp.DateAndTime ? "yyyy-MM-dd HH:mm:ss.fff " : "HH:mm:ss.fff ";
        _ = json ? logs.AddJsonConsole(line => (line.TimestampFormat, line.UseUtcTimestamp) = ("O", true))
            : stamp == LogStamp.Priority ? logs.AddSystemdConsole()
            : logs.AddSimpleConsole(line => (line.SingleLine, line.TimestampFormat, line.ColorBehavior) = (true, time, LoggerColorBehavior.Disabled));
    });

    public ILoggerFactory Open(ParseResult parsed, LogStamp stamp = LogStamp.Time) =>
        Open(Levels[parsed.GetValue(_level)!], parsed.GetValue(_format) == "json", stamp);
}

/// <summary>What a line of a text log begins with.</summary>
internal enum LogStamp
{
    Time,
    DateAndTime,

    /// <summary>As <c>&lt;4&gt;</c>, for syslog, which adds the time itself.</summary>
    Priority,
}
