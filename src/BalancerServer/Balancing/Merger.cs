using Bwmms.Protocol;

namespace Bwmms.BalancerServer;

/// <summary>
/// Merges neighbouring ranges that have gone cold, up to the size that a new range would have. Ranges on the same server merge at no
/// cost. Ranges on different servers must first move to one, which is done only to undo a split, or when too many ranges remain.
/// </summary>
internal sealed class Merger(Gmdt table, MoveHistory history)
{
    public const int ColdAfterHeartbeats = 30;
    public const int CrowdedAtRangesPerServer = 64;

    private const int ColdAfterHeartbeatsWhenCrowded = 2;
    private const int MaxStepsPerHeartbeat = 1024;

    // Wait this long before moving ranges to merge them, so that the merges that need no move happen first.
    private const int MovesAfterCrowdedHeartbeats = ColdAfterHeartbeatsWhenCrowded + 2;

    private Dictionary<InodeKey, long> _lastUsed = [];
    private long _heartbeats;
    private int _stepsLeft;
    private long _crowdedHeartbeats;

    public void NoteUse(IEnumerable<Heat> samples)
    {
        foreach (var sample in table.CanReshape ? samples : [])
        {
            if (table.Map.Around(sample.Key.Ino) is { } range)
            {
                _lastUsed[range] = _heartbeats;
            }
        }
    }

    public void OnHeartbeat()
    {
        _heartbeats++;
        if (!table.CanReshape)
        {
            return;
        }

        // A range that is seen for the first time has just been granted or split off, which counts as a use.
        _lastUsed = table.Map.All.ToDictionary(range => range, range => _lastUsed.GetValueOrDefault(range, _heartbeats));
        _stepsLeft = MaxStepsPerHeartbeat;
        _crowdedHeartbeats = _lastUsed.Count > CrowdedAtRangesPerServer * table.Attached.Count ? _crowdedHeartbeats + 1 : 0;
        uint size = table.NewRangeSize;
        foreach (var span in table.Map.All.Where(range => range.Version < size).GroupBy(range => RangeKey.Around(range.Ino, size)).ToList())
        {
            Gather(span.Key, [.. span]);
        }
    }

    private void Gather(InodeKey span, List<InodeKey> parts)
    {
        if (parts.Count > 1 && _stepsLeft > 0 && !TryGatherAll(span, parts))
        {
            Array.ForEach(span.Halves(), half => Gather(half, parts.FindAll(part => half.Contains(part))));
        }
    }

    private bool TryGatherAll(InodeKey span, List<InodeKey> parts)
    {
        long idleHeartbeats = _heartbeats - parts.Max(part => _lastUsed[part]);
        if (span.LastIno() >= table.Map.NumbersInUse
            || idleHeartbeats < (_crowdedHeartbeats > 0 ? ColdAfterHeartbeatsWhenCrowded : ColdAfterHeartbeats)
            || !parts.TrueForAll(table.IsSettled))
        {
            return false;
        }

        var host = parts.GroupBy(part => table.HostOf(part)!).MaxBy(own => own.Key.IsDraining ? 0 : own.Sum(part => part.Version))!.Key;
        var strays = parts.FindAll(part => table.HostOf(part) != host);
        if (strays.Count == 0)
        {
            table.Merge(span);
        }
        else if (_crowdedHeartbeats >= MovesAfterCrowdedHeartbeats
            || (history.WasSplit(span) && idleHeartbeats >= ColdAfterHeartbeats + history.LastStay(span)))
        {
            // Move the parts to one server; a later heartbeat merges them. The required idle time grows with each move, so a hot spot
            // that keeps coming back stays split.
            strays.ForEach(part => table.Move(part, host));
        }
        else
        {
            return false;
        }

        _stepsLeft -= parts.Count;
        return true;
    }
}
