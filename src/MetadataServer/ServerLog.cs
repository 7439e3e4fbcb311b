using Microsoft.Extensions.Logging;

namespace Bwmms.MetadataServer;

internal static partial class ServerLog
{
    [LoggerMessage(LogLevel.Information, "joined as server {Incarnation} at {Address}")]
    public static partial void Joined(this ILogger log, uint incarnation, string address);

    [LoggerMessage(LogLevel.Information, "reported to the balancer at {Address}, term {Term}")]
    public static partial void Attached(this ILogger log, string address, uint term);

    [LoggerMessage(LogLevel.Warning, "lost the balancer, and serves what is cached meanwhile: {Reason}")]
    public static partial void Detached(this ILogger log, string reason);

    [LoggerMessage(LogLevel.Warning, "server {Incarnation} has been fenced; dropping its state and joining again")]
    public static partial void Fenced(this ILogger log, uint incarnation);

    [LoggerMessage(LogLevel.Warning, "the store failed: {Reason}")]
    public static partial void StoreFailed(this ILogger log, string reason);
}
