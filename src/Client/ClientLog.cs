using Microsoft.Extensions.Logging;

namespace Bwmms.Client;

internal static partial class ClientLog
{
    [LoggerMessage(LogLevel.Warning, "writes to inode {Key} may not have been stored, and its next sync fails with {Errno}")]
    public static partial void LostWrites(this ILogger log, InodeKey key, Errno errno);
}
