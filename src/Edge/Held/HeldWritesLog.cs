using Microsoft.Extensions.Logging;

namespace Bwmms.Edge;

internal static partial class HeldWritesLog
{
    [LoggerMessage(LogLevel.Warning, "the log of held writes has failed, so a close waits until its writes are in the store: {Reason}")]
    public static partial void LogFailed(this ILogger log, string reason);

    [LoggerMessage(LogLevel.Warning, "the log of held writes works again")]
    public static partial void LogWorksAgain(this ILogger log);

    [LoggerMessage(LogLevel.Warning, "writes to {Path} cannot be applied, because {Reason}; {Whereabouts}")]
    public static partial void WritesRecovered(this ILogger log, string path, string reason, string whereabouts);

    [LoggerMessage(LogLevel.Warning, "{Segment} is damaged, so writes to {Path} may have been lost")]
    public static partial void LogDamaged(this ILogger log, string segment, string path);

    [LoggerMessage(LogLevel.Information, "writing back {Files} files that the last run left in the log")]
    public static partial void Resuming(this ILogger log, int files);

    [LoggerMessage(LogLevel.Warning, "writes to {Files} files have not reached the servers; they stay in {Folder}, and are sent at the next start")]
    public static partial void LeftInLog(this ILogger log, int files, string folder);

    [LoggerMessage(LogLevel.Warning, "waiting for the servers: {Reason}")]
    public static partial void WaitsForServers(this ILogger log, string reason);
}
