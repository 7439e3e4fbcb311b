using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>
/// A first-come, first-served lock on one blob, within one edge. Readers take S. A fetch that adds chunks takes SX, and so runs beside
/// readers. Patching or deleting the blob takes X, since it changes what readers could be reading.
/// </summary>
internal sealed class EntryLock
{
    private readonly List<LockMode> _held = [];
    private readonly Queue<(LockMode Mode, TaskCompletionSource<Hold> Turn)> _waiting = new();

    /// <summary>Queues the caller synchronously, so its place in line is fixed even if it awaits the result later.</summary>
    public Task<Hold> TakeAsync(LockMode mode)
    {
        var turn = new TaskCompletionSource<Hold>(TaskCreationOptions.RunContinuationsAsynchronously);
        _waiting.Enqueue((mode, turn));
        Admit();
        return turn.Task;
    }

    private void Admit()
    {
        while (_waiting.TryPeek(out var next) && _held.TrueForAll(held => held.GoesWith(next.Mode)))
        {
            _held.Add(_waiting.Dequeue().Mode);
            next.Turn.SetResult(new Hold(this, next.Mode));
        }
    }

    internal readonly struct Hold(EntryLock entry, LockMode mode) : IDisposable
    {
        public void Dispose()
        {
            entry._held.Remove(mode);
            entry.Admit();
        }
    }
}
