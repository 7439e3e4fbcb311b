using Bwmms.Protocol;
using Microsoft.Extensions.Logging;

namespace Bwmms.Edge;

internal static partial class EdgeLog
{
    [LoggerMessage(LogLevel.Information, "edge {Address} is {State}")]
    public static partial void PeerIs(this ILogger log, string address, PeerState state);

    [LoggerMessage(LogLevel.Warning, "cannot join the edge at {Address}: {Reason}")]
    public static partial void CannotJoin(this ILogger log, string address, string reason);

    [LoggerMessage(LogLevel.Warning, "blob {Blob} is dropped, and will be fetched again: {Reason}")]
    public static partial void Damaged(this ILogger log, long blob, string reason);

    [LoggerMessage(LogLevel.Warning, "the disk tier's index failed, so a restart may not find all that is cached: {Reason}")]
    public static partial void IndexFailed(this ILogger log, string reason);
}
