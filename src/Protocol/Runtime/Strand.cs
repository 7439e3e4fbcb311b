using System.Runtime.CompilerServices;

namespace Bwmms.Protocol;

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

    public void Post(Action action) => Post(InvokeAction, action);

    /// <summary>Continues on this strand; if it is idle, perhaps on the calling thread. From the strand itself, this yields.</summary>
    public Entrance Enter() => new(this);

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

    public virtual void RunOrPost(SendOrPostCallback callback, object? state) => Post(callback, state);

    public readonly struct Entrance(Strand strand) : ICriticalNotifyCompletion
    {
        public bool IsCompleted => false;

        public Entrance GetAwaiter() => this;

        public void OnCompleted(Action continuation) => strand.RunOrPost(InvokeAction, continuation);

        public void UnsafeOnCompleted(Action continuation) => strand.RunOrPost(InvokeAction, continuation);

        public void GetResult() => _ = strand;
    }
}
