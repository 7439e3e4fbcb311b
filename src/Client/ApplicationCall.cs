using System.Runtime.CompilerServices;
using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>
/// A call from the application: in by the <see cref="CompletionDispatcher"/>, through the cache or the dispatcher, and back.
/// <paramref name="read"/> makes its result from the request and the answer.
/// </summary>
internal sealed class ApplicationCall<T>(
    Dispatcher dispatcher, ClientCache cache, CompletionDispatcher completions, IRequest request, Func<IRequest, Message, T> read, CancellationToken cancellation)
    : Dispatcher.Call(dispatcher, request), IApplicationCall
{
    // A TaskCompletionSource would be one more object.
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

    // Apart, so that only a call through the cache allocates the closure.
    private void RunCached(Operation operation) => cache.Node.Run(async () => End(await cache.RunAsync(operation)));
}
