using System.Runtime.CompilerServices;

namespace Bwmms.Runtime;

/// <summary>
/// Runs callbacks one at a time, in order. A node's logic is async code on its strand, so it needs no locks, and a
/// simulator can run every node on one thread. Such code never uses <c>ConfigureAwait(false)</c>, <c>Task.Run</c> or
/// the <c>Task.When…</c> combinators, which would leave the strand.
/// </summary>
internal abstract class Strand : SynchronizationContext
{
    private static readonly SendOrPostCallback InvokeAction = action => ((Action)action!)();

    /// <summary>How long it has spent running callbacks. A simulated one takes no time.</summary>
    public virtual TimeSpan BusyTime => TimeSpan.Zero;

    /// <summary>A reading of the clock from some time in the callback that is running, so that a batch of frames can share one.</summary>
    public virtual long CoarseTimestamp(TimeProvider clock) => clock.GetTimestamp();

    public void Post(Action action) => Post(InvokeAction, action);

    /// <summary>Continues on this strand; if it is idle, perhaps on the calling thread. From the strand itself, this yields.</summary>
    public Entrance Enter() => new(this, isThreadSpare: false);

    /// <summary>As <see cref="Enter"/>, from a completion of I/O: no caller waits for this thread to return.</summary>
    public Entrance EnterFromCompletion() => new(this, isThreadSpare: true);

    /// <summary>Awaits work that ends on another thread, and carries on there if the strand is idle, which saves a wake-up.</summary>
    public async ValueTask<T> After<T>(ValueTask<T> work)
    {
        try
        {
            return await work.ConfigureAwait(false);
        }
        finally
        {
            await Enter();
        }
    }

    public sealed override SynchronizationContext CreateCopy() => this;

    public sealed override void Send(SendOrPostCallback d, object? state) => throw new NotSupportedException();

    public void RunOrPost(SendOrPostCallback callback, object? state) => Resume(callback, state, isThreadSpare: false);

    protected virtual void Resume(SendOrPostCallback callback, object? state, bool isThreadSpare) => Post(callback, state);

    public readonly struct Entrance(Strand strand, bool isThreadSpare) : ICriticalNotifyCompletion
    {
        public bool IsCompleted => false;

        public Entrance GetAwaiter() => this;

        public void OnCompleted(Action continuation) => UnsafeOnCompleted(continuation);

        public void UnsafeOnCompleted(Action continuation) => strand.Resume(InvokeAction, continuation, isThreadSpare);

        public void GetResult() => _ = strand;
    }
}
