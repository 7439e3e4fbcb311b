using Microsoft.Extensions.Logging;

namespace Bwmms.BalancerServer;

internal static partial class BalancerLog
{
    [LoggerMessage(LogLevel.Information, "leading in term {Term}; {Servers} servers have to report")]
    public static partial void Leading(this ILogger log, uint term, int servers);

    [LoggerMessage(LogLevel.Information, "standing by while the balancer at {Address} (term {Term}) shows life")]
    public static partial void StandingBy(this ILogger log, string address, uint term);

    [LoggerMessage(LogLevel.Information, "term {Term} has recovered {Keys} active keys")]
    public static partial void Recovered(this ILogger log, uint term, int keys);

    [LoggerMessage(LogLevel.Warning, "term {Term} is over: another balancer has term {NewTerm}")]
    public static partial void Deposed(this ILogger log, uint term, uint newTerm);

    [LoggerMessage(LogLevel.Warning, "server {Incarnation} at {Address} let its lease end, and is expelled")]
    public static partial void Expelled(this ILogger log, uint incarnation, string address);

    [LoggerMessage(LogLevel.Warning, "server {Incarnation} at {Address} does not reach the balancer, and is fenced")]
    public static partial void Fenced(this ILogger log, uint incarnation, string address);

    [LoggerMessage(LogLevel.Error, "server {Incarnation} reports {Key}, which another server hosts; its session is refused")]
    public static partial void ConflictingReport(this ILogger log, uint incarnation, InodeKey key);

    [LoggerMessage(LogLevel.Warning, "the store failed: {Reason}")]
    public static partial void StoreFailed(this ILogger log, string reason);
}
