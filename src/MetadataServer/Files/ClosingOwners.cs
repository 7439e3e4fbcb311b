using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.MetadataServer;

/// <summary>The owners of one file's advisory locks that have sent <see cref="NoteClose"/> lately.</summary>
internal sealed class ClosingOwners
{
    private readonly List<(AdvisoryLock Owner, Deadline Until)> _noted = [];

    public void Add(AdvisoryLock owner, Deadline until)
    {
        Remove(owner);
        _noted.Add((owner, until));
    }

    public void Remove(AdvisoryLock owner) => _noted.RemoveAll(noted => noted.Until.HasPassed || AdvisoryLocks.IsSameOwner(noted.Owner, owner));

    public bool Hold(AdvisoryLock? held) =>
        held is { } found && _noted.Exists(noted => !noted.Until.HasPassed && AdvisoryLocks.IsSameOwner(noted.Owner, found));
}
