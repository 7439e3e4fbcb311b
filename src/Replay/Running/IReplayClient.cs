using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Replay;

/// <summary>A client of the cluster that a trace is replayed on.</summary>
internal interface IReplayClient : IAsyncDisposable
{
    /// <summary>Returns the reply, or the <see cref="Failure"/> that the last try ended with.</summary>
    Task<Message> CallAsync(IRequest request, CancellationToken stop);

    Task<CacheCounts> CountsAsync();

    /// <exception cref="BwmmsException">There was no such reply.</exception>
    async Task<TReply> RequireAsync<TReply>(IRequest request, CancellationToken stop)
        where TReply : Message => BwmmsClient.Expect<TReply>(await CallAsync(request, stop));
}

/// <summary>Replays through <see cref="BwmmsClient"/>, the client that applications use.</summary>
internal sealed class SocketClient(BwmmsClient client) : IReplayClient
{
    public Task<Message> CallAsync(IRequest request, CancellationToken stop) => client.CallAsync<Message>(request, stop);

    public Task<CacheCounts> CountsAsync() => client.OnStrandAsync(() => ValueTask.FromResult(client.Cache.Counts));

    public ValueTask DisposeAsync() => client.DisposeAsync();
}
