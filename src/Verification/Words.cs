using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>Messages in a few words, for a run's log and its violations.</summary>
internal static class Words
{
    public static string For(Operation operation) =>
        $"{operation.Code} {For(operation.Source)}{(operation.HasTarget ? " " + For(operation.Target) : "")}"
        + (operation is Write { IsUnderGrant: true } write ? $" back under #{write.Grant:x}" : "")
        + (operation is ApplyLog log ? $" [{string.Join(", ", log.Log.Select(logged => For(logged.Change)))}]" : "")
        + (operation.Sparing is { MayEnd: not 0 and var grant } ? $" ending #{grant:x}" : "")
        + (operation.Version == 0 ? "" : $" version {operation.Version}")
        + (((operation as SetLk)?.Lock ?? (operation as GetLk)?.Lock) is { } wanted ? " " + For(wanted) : "")
        + (operation.ToRequest().Flags is not RequestFlags.None and var flags ? $" ({flags})" : "");

    public static string For(Message message) => message switch
    {
        FsRequest request => For(Operation.Of(request)),
        FsReply { Attributes: { } inode } reply =>
            $"{reply.Errno} {inode.Kind} {inode.Key} links={inode.LinkCount} size={inode.Size} uid={inode.Uid}",
        FsReply reply => reply.Errno.ToString(),
        LockRequest request => request.Key == default ? "Renew"
            : $"Request {request.Mode} {request.Key}{(request.IsForLog ? " for its log" : "")}",
        LockGrant grant => grant.Key == default ? "Renewed"
            : $"{(grant.IsOffer ? "Offer" : "Grant")} {grant.Mode} {grant.Key} #{grant.Number:x} {grant.Host}",
        LockRevoke revoke => $"Revoke {revoke.Key} #{revoke.Number:x} to {revoke.Keep}",
        LockRelease release => $"Release {release.Key} #{release.Number:x} to {release.Keep}{(release.LeavesWriter ? ", leaving a writer" : "")}",
        NameGrants grants => "Names " + string.Join(", ", grants.Items.Select(
            name => $"{name.Inode}:{Encoding.UTF8.GetString(name.Entry.Name.Span)} as {name.LockKey} #{name.Number:x}")),
        LentKey lent => $"Lent {lent.Key}",
        Forward forward => "Forward " + For(forward.Request),
        Redirect redirect =>
            $"{(redirect.NotHere ? "NotHere" : "Redirect " + For(redirect.Request))}, {redirect.Hint.Key} is at {redirect.Hint.Host}",
        Report report => "Report " + string.Join(", ", report.Holdings.Select(held => held.Key)),
        Asks asks => "Asks " + string.Join(", ", asks.Keeps.Select(held => $"keep {held.Key}")
            .Concat(asks.Releases.Select(held => $"release {held.Key} #{held.Grant:x}"))
            .Concat(asks.Questions.Select(ask => $"{ask.Intent} {ask.Key}"))),
        Orders orders => "Orders " + string.Join(", ", orders.Items.Select(order => $"{order.Kind} {order.Key} to {order.Host} #{order.Grant:x}")),
        Members members => "Members " + string.Join(", ", members.Servers.Select(server => server.Address)),
        Failure failure => $"{failure.Code}: {failure.Reason}",
        _ => message.Type.ToString(),
    };

    private static string For(AdvisoryLock wanted) =>
        $"{wanted.Kind} {(wanted.IsFlock ? "flock" : $"{wanted.First}..{wanted.Last}")} for owner {wanted.Owner}";

    private static string For(WalkCursor cursor) => $"{cursor.Start}:{Encoding.UTF8.GetString(cursor.Path.Span)}";
}
