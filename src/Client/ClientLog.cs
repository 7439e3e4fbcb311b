using Microsoft.Extensions.Logging;

namespace Bwmms.Client;

internal static partial class ClientLog
{
    [LoggerMessage(
        LogLevel.Warning, "writes to {Path} (inode {Key}) may not have been stored, because {Reason}; its next sync fails with {Errno}")]
    public static partial void LostWrites(this ILogger log, string path, InodeKey key, string reason, Errno errno);

    [LoggerMessage(LogLevel.Warning, "the last {Changes} changes may not have been stored, because {Reason}")]
    public static partial void LostChanges(this ILogger log, int changes, string reason);

    [LoggerMessage(LogLevel.Warning, "the servers do not answer, and held writes are kept until they do: {Reason}")]
    public static partial void LostServers(this ILogger log, string reason);

    [LoggerMessage(LogLevel.Warning, "the servers answer again, after {Seconds} s")]
    public static partial void HasServersAgain(this ILogger log, long seconds);
}
