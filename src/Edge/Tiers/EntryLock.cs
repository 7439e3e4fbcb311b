using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>
/// S, SX and X within one edge, for a blob and its record, served in order. Readers take S. Who adds to it takes SX, and
/// so works beside them. Maintenance, which changes or removes what they could be reading, takes X.
/// </summary>
internal sealed class EntryLock
{
    private readonly List<LockMode> _held = [];
    private readonly Queue<(LockMode Mode, TaskCompletionSource<Hold> Turn)> _waiting = new();

    /// <summary>The caller has its place in line when this returns, before it awaits the result.</summary>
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
