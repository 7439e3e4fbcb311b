using Bwmms.Runtime;

namespace Bwmms.Edge;

/// <summary>
/// The files on which a close-to-open edge grants no X lock for now, because another edge may be changing their contents. A
/// client would hold writes at the old size, and their write-back would overwrite that edge's append or undo its truncation.
/// Files share a fixed number of slots: one that is here by chance only has its writes sent to the servers at once.
/// </summary>
internal sealed class WriteThroughFiles
{
    private const int Slots = 65_536;

    private readonly Dictionary<ulong, Deadline> _untilBySlot = [];

    /// <summary>The deadline is no earlier than any that was given before.</summary>
    public void Add(InodeKey file, Deadline until) => _untilBySlot[file.Ino % Slots] = until;

    public bool Contains(InodeKey file) => _untilBySlot.TryGetValue(file.Ino % Slots, out var until) && !until.HasPassed;
}
