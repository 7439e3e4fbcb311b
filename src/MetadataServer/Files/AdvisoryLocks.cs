using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

/// <summary>Linux's rules for the locks of <c>fcntl</c> and <c>flock</c> on one file.</summary>
internal static class AdvisoryLocks
{
    public static AdvisoryLock? FindConflict(AdvisoryLock[] locks, AdvisoryLock wanted) =>
        Array.FindIndex(locks, held => Conflicts(held, wanted)) is >= 0 and var index ? locks[index] : null;

    /// <summary>
    /// Returns the file's locks after setting <paramref name="wanted"/>. It replaces what its owner held in that range, and merges with that
    /// owner's adjacent locks of the same kind.
    /// </summary>
    public static AdvisoryLock[] Set(AdvisoryLock[] locks, AdvisoryLock wanted)
    {
        List<AdvisoryLock> after = [];
        var joined = wanted;
        foreach (var held in locks)
        {
            if (!IsSameOwner(held, wanted) || held.First - 1 > wanted.Last || wanted.First - 1 > held.Last)
            {
                after.Add(held);
            }
            else if (held.Kind == wanted.Kind)
            {
                joined = joined with { First = Math.Min(joined.First, held.First), Last = Math.Max(joined.Last, held.Last) };
            }
            else
            {
                after.AddRange(held.First < wanted.First ? [held with { Last = wanted.First - 1 }] : []);
                after.AddRange(held.Last > wanted.Last ? [held with { First = wanted.Last + 1 }] : []);
            }
        }

        return wanted.Kind == AdvisoryKind.Unlock ? [.. after] : [.. after, joined];
    }

    private static bool IsSameOwner(AdvisoryLock a, AdvisoryLock b) => (a.Client, a.Owner, a.IsFlock) == (b.Client, b.Owner, b.IsFlock);

    private static bool Conflicts(AdvisoryLock held, AdvisoryLock wanted) =>
        held.IsFlock == wanted.IsFlock && !IsSameOwner(held, wanted) && held.First <= wanted.Last && wanted.First <= held.Last
        && wanted.Kind != AdvisoryKind.Unlock && (held.Kind == AdvisoryKind.Exclusive || wanted.Kind == AdvisoryKind.Exclusive);
}
