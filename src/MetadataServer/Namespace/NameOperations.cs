using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>The operations that add or remove one name. Each makes its checks in Linux's order, since that decides the errno.</summary>
internal static class NameOperations
{
    public static async ValueTask<FsReply> CreateAsync(Transaction transaction, HeldInode directory, FsRequest request)
    {
        var last = new Component(request.Source.Path);
        var refusal = directory.Row.IsDirectory && request.Operation == OpCode.Create && last.IsOrdinary && last.HasSlash
            ? new FsReply(Errno.EISDIR)
            : await CheckFreeAsync(transaction, directory, last, forDirectory: request.Operation == OpCode.MakeDirectory);
        if (refusal is not null)
        {
            return refusal;
        }

        if (await transaction.NewKeyAsync(directory.Row, isDirectory: request.Operation == OpCode.MakeDirectory) is not { } key)
        {
            return new FsReply(Errno.ENOSPC);
        }

        long now = transaction.NowNs;
        var blank = request.Operation switch
        {
            OpCode.Create => new InodeRow(key, request.File.Kind == 0 ? InodeKind.File : request.File.Kind)
            {
                Mode = 0b110_100_100,
                LinkCount = 1,
                Device = request.File.Device,
                MayBeOpen = request.File.Kind == 0 && request.Has(RequestFlags.Open),
            },
            OpCode.MakeDirectory => new InodeRow(key, InodeKind.Directory) { Mode = 0b111_101_101, LinkCount = 2, Parent = directory.Key },
            _ => new InodeRow(key, InodeKind.Symlink) { Mode = 0b111_111_111, LinkCount = 1, LinkText = request.Data, Size = request.Data.Length },
        };
        var child = InodeOperations.Apply(blank with { AccessTimeNs = now, ModifyTimeNs = now }, request.Changes, now);
        if ((directory.Row.Mode & InodeOperations.SetGid) != 0)
        {
            child = child with { Gid = directory.Row.Gid, Mode = child.Mode | (child.IsDirectory ? InodeOperations.SetGid : 0) };
        }

        return AddName(transaction, directory, last, child);
    }

    public static async ValueTask<FsReply> LinkAsync(Transaction transaction, FsRequest request)
    {
        var last = new Component(request.Target.Path);
        await transaction.HoldAsync(request.Source.Start, request.Target.Start);
        var (source, directory) = (transaction[request.Source.Start], transaction[request.Target.Start]);
        return !source.Exists ? source.Stale
            : await CheckFreeAsync(transaction, directory, last, forDirectory: false) is { } refusal ? refusal
            : source.Row.IsDirectory ? new FsReply(Errno.EPERM)
            : source.Row.LinkCount == 0 ? new FsReply(Errno.ENOENT)
            : AddName(transaction, directory, last, source.Row with { LinkCount = source.Row.LinkCount + 1, ChangeTimeNs = transaction.NowNs });
    }

    /// <summary>Unlink and rmdir.</summary>
    public static async ValueTask<FsReply> RemoveAsync(Transaction transaction, FsRequest request)
    {
        var last = new Component(request.Source.Path);
        bool isRmdir = request.Operation == OpCode.RemoveDirectory;
        while (true)
        {
            var directory = transaction[request.Source.Start];
            var notOrdinary = !isRmdir ? Errno.EISDIR : last.IsDot ? Errno.EINVAL : last.IsDotDot ? Errno.ENOTEMPTY : Errno.EBUSY;
            if (CheckParent(directory, last, notOrdinary) is { } refusal)
            {
                return refusal;
            }

            var entry = await transaction.LookUpAsync(directory, last.Name);
            if (entry is null || entry.IsDirectory != isRmdir || (last.HasSlash && !isRmdir))
            {
                return new FsReply(entry is null ? Errno.ENOENT : entry.IsDirectory ? Errno.EISDIR : Errno.ENOTDIR);
            }

            if (await transaction.HoldAsync(directory.Key, entry.Child))
            {
                return await RemoveNameAsync(transaction, directory, last, transaction[entry.Child]);
            }
        }
    }

    public static FsReply? CheckDirectory(HeldInode directory) =>
        !directory.Exists ? directory.Stale : !directory.Row.IsDirectory ? new FsReply(Errno.ENOTDIR) : null;

    /// <summary>A directory's row after it has gained (1) or lost (-1) a name for <paramref name="child"/>.</summary>
    public static InodeRow Count(InodeRow directory, InodeRow child, int change, long nowNs) => directory with
    {
        Size = directory.Size + change,
        LinkCount = (uint)(directory.LinkCount + (child.IsDirectory ? change : 0)),
        ModifyTimeNs = nowNs,
        ChangeTimeNs = nowNs,
    };

    /// <summary>A file that may be open outlives its last name, until a sweep finds that nobody renews it.</summary>
    public static InodeRow Unlinked(Transaction transaction, InodeRow row, long nowNs) => row with
    {
        LinkCount = row.IsDirectory ? 0 : row.LinkCount - 1,
        ClaimStamp = row.LinkCount > 1 && !row.IsDirectory ? row.ClaimStamp : row.MayBeOpen ? transaction.NewClaimStamp() : 0,
        ChangeTimeNs = nowNs,
    };

    private static FsReply? CheckParent(HeldInode directory, Component last, Errno notOrdinary) =>
        CheckDirectory(directory) ?? (!last.IsOrdinary ? new FsReply(notOrdinary) : last.IsTooLong ? new FsReply(Errno.ENAMETOOLONG) : null);

    private static async ValueTask<FsReply?> CheckFreeAsync(Transaction transaction, HeldInode directory, Component last, bool forDirectory) =>
        CheckParent(directory, last, notOrdinary: Errno.EEXIST)
        ?? (await transaction.LookUpAsync(directory, last.Name) is not null ? new FsReply(Errno.EEXIST)
            : last.HasSlash && !forDirectory ? new FsReply(Errno.ENOENT)
            : null);

    private static FsReply AddName(Transaction transaction, HeldInode directory, Component last, InodeRow child)
    {
        transaction.Begin();
        transaction.Write(child);
        transaction.Write(Count(directory.Row, child, +1, child.ChangeTimeNs));
        transaction.WriteName(directory, last.Name, child);
        return transaction.Commit(InodeOperations.Stat(child));
    }

    private static async ValueTask<FsReply> RemoveNameAsync(Transaction transaction, HeldInode directory, Component last, HeldInode child)
    {
        if (!child.Exists || child.Row is { IsDirectory: true, Size: > 0 })
        {
            return child.Exists ? new FsReply(Errno.ENOTEMPTY) : child.Stale;
        }

        await transaction.RevokeReplicasAsync(child);
        long now = transaction.NowNs;
        transaction.Begin();
        transaction.Write(Count(directory.Row, child.Row, -1, now));
        transaction.Write(Unlinked(transaction, child.Row, now));
        transaction.WriteName(directory, last.Name, null);
        return transaction.Commit(new FsReply(Errno.Ok));
    }
}
