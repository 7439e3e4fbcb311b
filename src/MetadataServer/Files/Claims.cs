using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// What lasts only while a client renews it: its advisory locks, and a file that it has open without a name. Both are
/// stored, so they outlive a host. The <see cref="Sweeper"/> marks claims as old, and ends those that still are next time.
/// </summary>
internal static class Claims
{
    public static FsReply Run(Transaction transaction, InodeRow row, FsRequest request)
    {
        var (extras, wanted) = (Extras.Of(row), request.File.Lock);
        var conflict = Array.Find(extras.Locks, held => Conflicts(held, wanted));
        if (request.Operation == OpCode.TestAdvisoryLock)
        {
            return new FsReply(Errno.Ok) { File = new FileResults { Conflicts = conflict == default ? [] : [conflict] } };
        }

        if (request.Operation == OpCode.SetAdvisoryLock)
        {
            if (conflict != default || wanted.Client == 0)
            {
                return new FsReply(wanted.Client == 0 ? Errno.EINVAL : Errno.EAGAIN);
            }

            extras = extras with { Locks = Set(extras.Locks, wanted) };
        }

        bool claims = wanted.Client != 0 && (row.LinkCount == 0 || Array.Exists(extras.Locks, held => held.Client == wanted.Client));
        if (request.Operation == OpCode.Tend && !claims)
        {
            return new FsReply(Errno.Ok);
        }

        var others = extras.Claims.Where(claim => claim.Client != wanted.Client);
        extras = extras with { Claims = claims ? [.. others, new Claim(wanted.Client, IsFresh: true)] : [.. others] };
        if (Math.Max(extras.Locks.Length, extras.Claims.Length) > Extras.MaxItems)
        {
            return new FsReply(Errno.ENOLCK);
        }

        long stamp = row.LinkCount > 0 && extras.Claims is [] ? 0 : row.ClaimStamp > 0 ? row.ClaimStamp : transaction.NewClaimStamp();
        return Commit(transaction, extras.Into(row) with { ClaimStamp = stamp, MayBeOpen = row.Kind == InodeKind.File });
    }

    public static async ValueTask<FsReply> SweepAsync(Transaction transaction, HeldInode inode, long stamp)
    {
        if (inode.Row.ClaimStamp == stamp && Swept(transaction, inode.Row).IsGone)
        {
            await transaction.MakeWayAsync(inode, LockMode.X);
        }

        return !inode.Exists ? inode.Stale
            : inode.Row.ClaimStamp != stamp || stamp == 0 ? new FsReply(Errno.EAGAIN)
            : Commit(transaction, Swept(transaction, inode.Row));
    }

    /// <summary>Without attributes, since a client may be holding changes to them.</summary>
    private static FsReply Commit(Transaction transaction, InodeRow row)
    {
        transaction.Begin();
        transaction.Write(row);
        return transaction.Commit(new FsReply(Errno.Ok));
    }

    private static InodeRow Swept(Transaction transaction, InodeRow row)
    {
        var extras = Extras.Of(row);
        Claim[] claims = [.. extras.Claims.Where(claim => claim.IsFresh).Select(claim => claim with { IsFresh = false })];
        var locks = Array.FindAll(extras.Locks, held => Array.Exists(claims, claim => claim.Client == held.Client));
        return (extras with { Claims = claims, Locks = locks }).Into(row) with { ClaimStamp = claims is [] ? 0 : transaction.NewClaimStamp() };
    }

    private static bool IsSameOwner(AdvisoryLock a, AdvisoryLock b) => (a.Client, a.Owner, a.IsFlock) == (b.Client, b.Owner, b.IsFlock);

    private static bool Conflicts(AdvisoryLock held, AdvisoryLock wanted) =>
        held.IsFlock == wanted.IsFlock && !IsSameOwner(held, wanted) && held.First <= wanted.Last && wanted.First <= held.Last
        && wanted.Kind != AdvisoryKind.Unlock && (held.Kind == AdvisoryKind.Exclusive || wanted.Kind == AdvisoryKind.Exclusive);

    /// <summary>As on Linux, it replaces what its owner had in that range, and joins neighbours of its kind.</summary>
    private static AdvisoryLock[] Set(AdvisoryLock[] locks, AdvisoryLock wanted)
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
}
