using Bwmms.Runtime;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>
/// Finds the server that an operator has pinned an inode to. A directory inherits the pin of its nearest pinned ancestor, and a file
/// follows the directory that it is looked up in. Pins only steer placement: even with a stale answer, the balancer keeps hosts unique.
/// </summary>
internal sealed class Pins(Node node, StoreReader store, TimeSpan rememberFor)
{
    public const int MaxPins = 1024;
    public const int MaxPathShown = 512;

    private const int MaxRemembered = 65_536;
    private const int MaxDepth = 4096;

    private readonly Dictionary<InodeKey, uint> _inherited = [];

    // The incarnation that each pinned key belongs on, or 0 while no server has the pin's address.
    private Dictionary<InodeKey, uint> _owners = [];
    private Deadline _forgetAt = node.In(TimeSpan.Zero);

    public bool Any => _owners.Count > 0;

    public bool IsPinned(InodeKey key) => _owners.ContainsKey(key);

    public void Observe(Roster roster)
    {
        var owners = roster.Pins.ToDictionary(
            pin => pin.Key, pin => roster.Members.LastOrDefault(member => member.Address == pin.Address && !member.IsFenced)?.Incarnation ?? 0);

        // Another server may have renamed an ancestor without this server's knowledge, so inherited pins are cached only briefly.
        if (_forgetAt.HasPassed || !owners.SequenceEqual(_owners) || _inherited.Count > MaxRemembered)
        {
            (_owners, _forgetAt) = (owners, node.In(rememberFor));
            _inherited.Clear();
        }
    }

    /// <summary>The incarnation that should host the inode, or 0 if no pin applies.</summary>
    public async ValueTask<uint> OwnerAsync(InodeRow row)
    {
        if (_owners.TryGetValue(row.Key, out uint owner) || !row.IsDirectory || _inherited.TryGetValue(row.Key, out owner))
        {
            return owner;
        }

        var (owners, at) = (_owners, row.Parent);
        for (int depth = 0;
            !owners.TryGetValue(at, out owner) && !_inherited.TryGetValue(at, out owner) && at != InodeKey.Root && depth < MaxDepth; depth++)
        {
            at = await store.ReadParentAsync(at.Ino) ?? InodeKey.Root;
        }

        return owners == _owners ? _inherited[row.Key] = owner : 0;
    }
}
