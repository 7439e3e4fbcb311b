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

    [LoggerMessage(LogLevel.Information, "the disk tier's index works again")]
    public static partial void IndexWorks(this ILogger log);

    [LoggerMessage(
        LogLevel.Warning,
        "the cache's disk is full, so the disk tier holds at most {LimitBytes} of its {CapacityBytes} bytes, and leaves {HeadroomBytes} free")]
    public static partial void DiskFull(this ILogger log, long limitBytes, long capacityBytes, long headroomBytes);

    [LoggerMessage(LogLevel.Information, "the cache's disk has room again, and the disk tier may hold {LimitBytes} bytes")]
    public static partial void DiskHasRoom(this ILogger log, long limitBytes);

    [LoggerMessage(LogLevel.Warning, "the cache's disk is failing, so reads of what is not cached pass through to the servers: {Reason}")]
    public static partial void DiskFailing(this ILogger log, string reason);

    [LoggerMessage(LogLevel.Information, "the cache's disk works again")]
    public static partial void DiskWorks(this ILogger log);

    [LoggerMessage(LogLevel.Warning, "the disk tier lost {What}, and has been rebuilt with {Blobs} blobs")]
    public static partial void DiskRebuilt(this ILogger log, string what, int blobs);
}
