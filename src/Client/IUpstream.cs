using Bwmms.Coherence;
using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Client;

/// <summary>The cluster, as a cache sees it.</summary>
internal interface IUpstream : IHome
{
    ulong ClientId { get; }

    /// <summary>The servers' lease.</summary>
    TimeSpan Lease { get; }

    EndpointKind EndpointKind { get; }

    /// <summary>
    /// Returns the reply, or the last <see cref="Failure"/> once the request's <see cref="RetryPolicy"/> allows no more tries. If
    /// <paramref name="via"/> is given, the first try uses that connection.
    /// </summary>
    Task<Message> CallAsync(IRequest request, OutboundConnection? via = null);

    /// <summary>What the calls that only this edge can serve have found out about it.</summary>
    EdgeState StateOf(string edge) => EdgeState.Expected;
}
