using System.Collections.Immutable;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>
/// The advisory locks on one file, by Linux's rules. An owner holds each byte in the mode that it last asked for, and a lock is a maximal run
/// of bytes that one owner holds in one mode. <c>fcntl</c> locks and <c>flock</c> locks never conflict with each other.
/// </summary>
internal sealed record ReferenceLocks(ImmutableList<AdvisoryLock> Held)
{
    public static ReferenceLocks None { get; } = new([]);

    public IEnumerable<ulong> Clients => Held.Select(held => held.Client).Distinct();

    public IEnumerable<AdvisoryLock> InTheWayOf(AdvisoryLock wanted) =>
        from held in Held
        where held.IsFlock == wanted.IsFlock && OwnerOf(held) != OwnerOf(wanted)
        where Math.Max(held.First, wanted.First) <= Math.Min(held.Last, wanted.Last)
        where (held.Kind, wanted.Kind) is (AdvisoryKind.Exclusive, AdvisoryKind.Shared) or (_, AdvisoryKind.Exclusive)
        select held;

    public ReferenceLocks Set(AdvisoryLock wanted)
    {
        var asked = Held.FindAll(held => OwnerOf(held) == OwnerOf(wanted)).Add(wanted);
        var starts = asked.Select(one => one.First).Concat(asked.Where(one => one.Last < long.MaxValue).Select(one => one.Last + 1)).Order();
        List<AdvisoryLock> runs = [];
        foreach (long start in starts)
        {
            var kind = asked.LastOrDefault(one => one.First <= start && start <= one.Last).Kind;
            if (runs is [.., var previous] && previous.Kind != kind)
            {
                runs[^1] = previous with { Last = start - 1 };
            }

            if (runs is [] || runs[^1].Kind != kind)
            {
                runs.Add(wanted with { Kind = kind, First = start, Last = long.MaxValue });
            }
        }

        return new([.. Held.Where(held => OwnerOf(held) != OwnerOf(wanted)), .. runs.Where(run => run.Kind != AdvisoryKind.Unlock)]);
    }

    public ReferenceLocks Without(ulong client) => new(Held.RemoveAll(held => held.Client == client));

    private static (ulong Client, ulong Owner, bool IsFlock) OwnerOf(AdvisoryLock held) => (held.Client, held.Owner, held.IsFlock);
}
