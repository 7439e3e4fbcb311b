using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>The owners of advisory locks that have sent this server a <see cref="NoteClose"/> lately.</summary>
internal sealed class ClosingOwners(Node node)
{
    private const int Capacity = 16_384;

    private readonly BoundedMap<(InodeKey File, ulong Client, ulong Owner, bool IsFlock), Deadline> _until = new(Capacity);

    public void Add(InodeKey file, AdvisoryLock owner) => _until.Set(KeyOf(file, owner), node.In(NoteClose.Lasts));

    public void Remove(InodeKey file, AdvisoryLock owner) => _until.Remove(KeyOf(file, owner));

    public bool Hold(InodeKey file, AdvisoryLock? held) => held is { } found && _until.TryPeek(KeyOf(file, found), out var until) && !until.HasPassed;

    private static (InodeKey, ulong, ulong, bool) KeyOf(InodeKey file, AdvisoryLock held) => (file, held.Client, held.Owner, held.IsFlock);
}
