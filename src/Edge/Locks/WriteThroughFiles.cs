using Bwmms.Runtime;

namespace Bwmms.Edge;

/// <summary>The files on which a close-to-open edge grants no X lock for now, because another edge may be changing their contents.</summary>
/// <remarks>
/// Without this set:
/// 1. Another edge sends the servers an append or a truncation.
/// 2. Before it lands, a client of this edge gets an X lock, and holds writes that are based on the old size.
/// 3. Their write-back overwrites the append, or undoes the truncation.
///
/// Files share a fixed number of slots. A file that collides with another only has its writes sent to the servers at once.
/// </remarks>
internal sealed class WriteThroughFiles
{
    private const int Slots = 65_536;

    private readonly Dictionary<ulong, Deadline> _untilBySlot = [];

    /// <paramref name="until"/> must be no earlier than any deadline that was given before, since it replaces the slot's.
    public void Add(InodeKey file, Deadline until) => _untilBySlot[file.Ino % Slots] = until;

    public bool Contains(InodeKey file) => _untilBySlot.TryGetValue(file.Ino % Slots, out var until) && !until.HasPassed;
}
