using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// A claim is a client's hold on something that must end if the client dies: its advisory locks on a file, or a file that it has open and that
/// has lost its last name. Claims are stored in the inode's row, so they outlive the host.
/// </summary>
/// <remarks>
/// A claim expires in three steps:
/// 1. The client renews the claim once a lease, which makes it fresh.
/// 2. After a grace period, the <see cref="Sweeper"/> clears the fresh flag of every claim on the file.
/// 3. After another grace period, the sweeper ends the claims that nobody has made fresh again, and their locks. A file with no name and no
///    claim left is deleted.
/// </remarks>
internal static class Claims
{
    public static bool HasClaim(InodeRow row, Extras extras, ulong client) =>
        client != 0 && (row.LinkCount == 0 || Array.Exists(extras.Locks, held => held.Client == client));

    /// <summary>
    /// Commits <paramref name="extras"/>. The client gets a fresh claim if it holds a lock or the file has no name, and otherwise loses its claim.
    /// </summary>
    public static FsReply Renew(Transaction transaction, PlainOperation operation, InodeRow row, Extras extras, ulong client)
    {
        var others = extras.Claims.Where(claim => claim.Client != client);
        extras = extras with { Claims = HasClaim(row, extras, client) ? [.. others, new Claim(client, IsFresh: true)] : [.. others] };
        if (Math.Max(extras.Locks.Length, extras.Claims.Length) > Extras.MaxItems)
        {
            return new FsReply(Errno.ENOLCK);
        }

        long stamp = row.LinkCount > 0 && extras.Claims is [] ? 0 : row.ClaimStamp > 0 ? row.ClaimStamp : transaction.NewClaimStamp();
        return Commit(transaction, operation, extras.Into(row) with { ClaimStamp = stamp, MayBeOpen = row.Kind == InodeKind.File });
    }

    /// <summary>The row with one more name. Once a file has a name, only its advisory locks need claims.</summary>
    public static InodeRow Linked(InodeRow row)
    {
        var named = row with { LinkCount = row.LinkCount + 1 };
        if (row.LinkCount > 0)
        {
            return named;
        }

        var extras = Extras.Of(row);
        var claims = Array.FindAll(extras.Claims, claim => HasClaim(named, extras, claim.Client));
        return (extras with { Claims = claims }).Into(named) with { ClaimStamp = claims is [] ? 0 : row.ClaimStamp };
    }

    /// <summary>The row after a sweep: fresh claims lose their fresh flag, and the other claims end, with their locks.</summary>
    public static InodeRow Swept(Transaction transaction, InodeRow row)
    {
        var extras = Extras.Of(row);
        Claim[] claims = [.. extras.Claims.Where(claim => claim.IsFresh).Select(claim => claim with { IsFresh = false })];
        var locks = Array.FindAll(extras.Locks, held => Array.Exists(claims, claim => claim.Client == held.Client));
        return (extras with { Claims = claims, Locks = locks }).Into(row) with { ClaimStamp = claims is [] ? 0 : transaction.NewClaimStamp() };
    }

    /// <summary>The reply has no attributes: no cache lock was revoked, so a client may be holding writes that would change them.</summary>
    public static FsReply Commit(Transaction transaction, PlainOperation operation, InodeRow row)
    {
        transaction.Begin();
        transaction.Write(row);
        return transaction.Commit(operation.Reply(Success.Instance));
    }
}
