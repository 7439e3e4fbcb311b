using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>The operations that add or remove one name. Each makes its checks in Linux's order, since that decides the errno.</summary>
internal static class NameOperations
{
    public static async ValueTask<FsReply> CreateAsync(Visit visit, HeldInode directory, FsRequest request)
    {
        var last = new Component(request.Source.Path);
        var refusal = directory.Row.IsDirectory && request.Operation == FsOperation.Create && last.IsOrdinary && last.HasSlash
            ? new FsReply(Errno.EISDIR)
            : await CheckFreeAsync(visit, directory, last, forDirectory: request.Operation == FsOperation.MakeDirectory);
        if (refusal is not null)
        {
            return refusal;
        }

        if (await visit.NewKeyAsync(directory.Row, isDirectory: request.Operation == FsOperation.MakeDirectory) is not { } key)
        {
            return new FsReply(Errno.ENOSPC);
        }

        long now = visit.NowNs;
        var blank = request.Operation switch
        {
            FsOperation.Create => new InodeRow(key, request.File.Kind == 0 ? RowKind.File : (RowKind)request.File.Kind)
            {
                Mode = 0b110_100_100,
                LinkCount = 1,
                Device = request.File.Device,
                MayBeOpen = request.File.Kind == 0 && request.Has(RequestFlags.Open),
            },
            FsOperation.MakeDirectory => new InodeRow(key, RowKind.Directory) { Mode = 0b111_101_101, LinkCount = 2, Parent = directory.Key },
            _ => new InodeRow(key, RowKind.Symlink) { Mode = 0b111_111_111, LinkCount = 1, LinkText = request.Data, Size = request.Data.Length },
        };
        var child = InodeOperations.Apply(blank with { AccessTimeNs = now, ModifyTimeNs = now }, request.Changes, now);
        if ((directory.Row.Mode & InodeOperations.SetGid) != 0)
        {
            child = child with { Gid = directory.Row.Gid, Mode = child.Mode | (child.IsDirectory ? InodeOperations.SetGid : 0) };
        }

        return AddName(visit, directory, last, child);
    }

    public static async ValueTask<FsReply> LinkAsync(Visit visit, FsRequest request)
    {
        var last = new Component(request.Target.Path);
        await visit.HoldAsync(request.Source.Start, request.Target.Start);
        var (source, directory) = (visit[request.Source.Start], visit[request.Target.Start]);
        return !source.Exists ? source.Stale
            : await CheckFreeAsync(visit, directory, last, forDirectory: false) is { } refusal ? refusal
            : source.Row.IsDirectory ? new FsReply(Errno.EPERM)
            : source.Row.LinkCount == 0 ? new FsReply(Errno.ENOENT)
            : AddName(visit, directory, last, source.Row with { LinkCount = source.Row.LinkCount + 1, ChangeTimeNs = visit.NowNs });
    }

    /// <summary>Unlink and rmdir.</summary>
    public static async ValueTask<FsReply> RemoveAsync(Visit visit, FsRequest request)
    {
        var last = new Component(request.Source.Path);
        bool isRmdir = request.Operation == FsOperation.RemoveDirectory;
        while (true)
        {
            var directory = visit[request.Source.Start];
            var notOrdinary = !isRmdir ? Errno.EISDIR : last.IsDot ? Errno.EINVAL : last.IsDotDot ? Errno.ENOTEMPTY : Errno.EBUSY;
            if (CheckParent(directory, last, notOrdinary) is { } refusal)
            {
                return refusal;
            }

            var entry = await visit.LookUpAsync(directory, last.Name);
            if (entry is null || entry.IsDirectory != isRmdir || (last.HasSlash && !isRmdir))
            {
                return new FsReply(entry is null ? Errno.ENOENT : entry.IsDirectory ? Errno.EISDIR : Errno.ENOTDIR);
            }

            if (await visit.HoldAsync(directory.Key, entry.Child))
            {
                return await RemoveNameAsync(visit, directory, last, visit[entry.Child]);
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

    /// <summary>A file that may be open outlives its last name, until a sweep finds that nobody tends it.</summary>
    public static InodeRow Unlinked(Visit visit, InodeRow row, long nowNs) => row with
    {
        LinkCount = row.IsDirectory ? 0 : row.LinkCount - 1,
        Beat = row.LinkCount > 1 && !row.IsDirectory ? row.Beat : row.MayBeOpen ? visit.NewBeat() : 0,
        ChangeTimeNs = nowNs,
    };

    private static FsReply? CheckParent(HeldInode directory, Component last, Errno notOrdinary) =>
        CheckDirectory(directory) ?? (!last.IsOrdinary ? new FsReply(notOrdinary) : last.IsTooLong ? new FsReply(Errno.ENAMETOOLONG) : null);

    private static async ValueTask<FsReply?> CheckFreeAsync(Visit visit, HeldInode directory, Component last, bool forDirectory) =>
        CheckParent(directory, last, notOrdinary: Errno.EEXIST)
        ?? (await visit.LookUpAsync(directory, last.Name) is not null ? new FsReply(Errno.EEXIST)
            : last.HasSlash && !forDirectory ? new FsReply(Errno.ENOENT)
            : null);

    private static FsReply AddName(Visit visit, HeldInode directory, Component last, InodeRow child)
    {
        visit.Begin();
        visit.Write(child);
        visit.Write(Count(directory.Row, child, +1, child.ChangeTimeNs));
        visit.WriteName(directory, last.Name, child);
        return visit.Commit(InodeOperations.Stat(child));
    }

    private static async ValueTask<FsReply> RemoveNameAsync(Visit visit, HeldInode directory, Component last, HeldInode child)
    {
        if (!child.Exists || child.Row is { IsDirectory: true, Size: > 0 })
        {
            return child.Exists ? new FsReply(Errno.ENOTEMPTY) : child.Stale;
        }

        await visit.RevokeReplicasAsync(child);
        long now = visit.NowNs;
        visit.Begin();
        visit.Write(Count(directory.Row, child.Row, -1, now));
        visit.Write(Unlinked(visit, child.Row, now));
        visit.WriteName(directory, last.Name, null);
        return visit.Commit(new FsReply(Errno.Ok));
    }
}
