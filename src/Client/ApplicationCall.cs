using System.Runtime.CompilerServices;
using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>
/// One call from the application. The <see cref="CompletionDispatcher"/> carries it onto the strand, the cache or the <see cref="Dispatcher"/>
/// gets its answer, and the completion dispatcher carries it back. <paramref name="read"/> turns the request and the answer into the result.
/// </summary>
internal sealed class ApplicationCall<T>(
    Dispatcher dispatcher, ClientCache cache, CompletionDispatcher completions, IRequest request, Func<IRequest, Message, T> read,
    CancellationToken cancellation)
    : Dispatcher.Call(dispatcher, request), IApplicationCall
{
    // A TaskCompletionSource would allocate one more object for each call.
    private AsyncTaskMethodBuilder<T> _result;
    private Message? _reply;

    public override bool IsAbandoned => cancellation.IsCancellationRequested;

    public Task<T> SubmitAsync()
    {
        if (cancellation.IsCancellationRequested)
        {
            return Task.FromCanceled<T>(cancellation);
        }

        var task = _result.Task;
        completions.Submit(this);
        return task.WaitAsync(cancellation);
    }

    public void Begin()
    {
        if (cache.IsOn && Request is Operation operation && !cache.Node.IsStopping)
        {
            RunCached(operation);
        }
        else
        {
            Start();
        }
    }

    public override void End(Message reply)
    {
        _reply = reply;
        completions.Deliver(this);
    }

    public void Execute()
    {
        try
        {
            ObjectDisposedException.ThrowIf(ReferenceEquals(_reply, Dispatcher.Disposed), typeof(BwmmsClient));
            _result.SetResult(read(Request, _reply!));
        }
        catch (Exception error) when (error is BwmmsException or ObjectDisposedException)
        {
            _result.SetException(error);
        }
    }

    // A separate method, so that only a call through the cache allocates the closure.
    private void RunCached(Operation operation) => cache.Node.Run(async () => End(await cache.RunAsync(operation)));
}
