using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>A call from the application: in by the <see cref="Courier"/>, through the cache or the dispatcher, and back.</summary>
internal sealed class ApplicationCall<T>(
    Dispatcher dispatcher, ClientCache cache, Courier courier, Message request, Func<Message, T> read, CancellationToken cancellation)
    : Dispatcher.Call(dispatcher, request), IThreadPoolWorkItem
{
    private readonly TaskCompletionSource<T> _result = new();
    private Message? _reply;

    public override bool IsAbandoned => cancellation.IsCancellationRequested;

    public Task<T> SubmitAsync()
    {
        if (cancellation.IsCancellationRequested)
        {
            return Task.FromCanceled<T>(cancellation);
        }

        courier.Submit(static call => ((ApplicationCall<T>)call!).Begin(), this);
        return _result.Task.WaitAsync(cancellation);
    }

    public override void End(Message reply)
    {
        _reply = reply;
        courier.Deliver(this);
    }

    public void Execute()
    {
        try
        {
            ObjectDisposedException.ThrowIf(ReferenceEquals(_reply, Dispatcher.Disposed), typeof(BwmmsClient));
            _result.SetResult(read(_reply!));
        }
        catch (Exception error) when (error is BwmmsException or ObjectDisposedException)
        {
            _result.SetException(error);
        }
    }

    private void Begin()
    {
        if (cache.IsOn && Request is FsRequest operation && !cache.Node.IsStopping)
        {
            cache.Node.Run(async () => End(await cache.RunAsync(operation)));
        }
        else
        {
            Start();
        }
    }
}
