using Bwmms.Client;
using Bwmms.Protocol;
using Microsoft.Extensions.Logging.Abstractions;

namespace Bwmms.Replay;

/// <summary>The routing and the cache of a <see cref="BwmmsClient"/>, on an <see cref="EventLoop"/>, whose thread is also the caller's.</summary>
internal sealed class MemoryClient(Dispatcher dispatcher, ClientCache cache) : IReplayClient
{
    public static async Task<IReplayClient> ConnectAsync(EventLoop loop, IEnumerable<string> addresses, ClientOptions options)
    {
        var node = loop.NewNode(NullLogger.Instance);
        var dispatcher = new Dispatcher(node, [.. addresses.Distinct()], options);
        return await dispatcher.Endpoints.ConnectAsync() is { } failure
            ? throw new InvalidOperationException(failure.Reason)
            : new MemoryClient(dispatcher, new ClientCache(node, dispatcher, options.Cache));
    }

    public Task<Message> CallAsync(IRequest request, CancellationToken stop) =>
        stop.IsCancellationRequested ? Task.FromCanceled<Message>(stop)
        : cache.IsOn && request is Operation operation ? CallCacheAsync(operation)
        : dispatcher.CallAsync(request);

    public Task<CacheCounts> CountsAsync() => Task.FromResult(cache.Counts);

    public async ValueTask DisposeAsync()
    {
        await cache.CloseAsync();
        await dispatcher.CloseAsync();
    }

    private async Task<Message> CallCacheAsync(Operation operation)
    {
        // Otherwise a run of hits would never let the loop deliver a revoke, or move the clock.
        await cache.Node.Strand.Enter();
        return await cache.RunAsync(operation);
    }
}
