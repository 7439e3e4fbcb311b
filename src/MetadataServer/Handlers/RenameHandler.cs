using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>Brings both directories, the inode that moves and any inode that it replaces to this server, and commits them as one change.</summary>
/// <remarks>
/// A rename between two directories that moves or replaces a directory also holds the <see cref="Transaction.MoveToken"/>. Without it, two
/// renames that share no inode could form a cycle:
/// 1. One server moves /x/a into /y/b/c, and checks that c is not inside a.
/// 2. At the same time another server moves /y/b into /x/a/d, and checks that d is not inside b.
/// 3. Both commit. Now a and b are inside each other, and cut off from the root.
/// </remarks>
internal sealed class RenameHandler : Handler<Rename>
{
    protected override async ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, Rename operation)
    {
        var (oldName, newName) = (new Component(operation.Source.Path), new Component(operation.Target.Path));
        await transaction.HoldAsync(operation.Source.Start, operation.Target.Start);
        while (true)
        {
            var (from, to) = (transaction[operation.Source.Start], transaction[operation.Target.Start]);
            if ((Directories.CheckDirectory(from) ?? Directories.CheckDirectory(to)) is { } refusal)
            {
                return refusal;
            }

            var source = oldName is { IsOrdinary: true, IsTooLong: false } ? await transaction.LookUpAsync(from, oldName.Name) : null;
            var target = newName is { IsOrdinary: true, IsTooLong: false } ? await transaction.LookUpAsync(to, newName.Name) : null;
            if (CheckNames(oldName, newName, source, target, operation) is not Errno.Ok and var errno)
            {
                return new FsReply(errno);
            }

            bool needsAncestry = from != to && (source!.IsDirectory || target is { IsDirectory: true });

            // Gathering the inodes may unlock the directories for a moment, and then the loop looks both names up again.
            if (await transaction.HoldAsync(from.Key, to.Key, source!.Child, target?.Child ?? to.Key, needsAncestry ? Transaction.MoveToken : to.Key))
            {
                var move = new Move(from, oldName, transaction[source.Child], to, newName, target is null ? null : transaction[target.Child])
                {
                    IsExchange = operation.Exchange,
                };
                return await CheckInodesAsync(transaction, move, needsAncestry) ?? await CommitAsync(transaction, operation, move);
            }
        }
    }

    private static Errno CheckNames(Component oldName, Component newName, EntryRow? source, EntryRow? target, Rename operation) =>
        !oldName.IsOrdinary ? Errno.EBUSY
        : !newName.IsOrdinary ? (operation.NoReplace ? Errno.EEXIST : Errno.EBUSY)
        : oldName.IsTooLong ? Errno.ENAMETOOLONG
        : source is null ? Errno.ENOENT
        : newName.IsTooLong ? Errno.ENAMETOOLONG
        : operation.NoReplace && target is not null ? Errno.EEXIST
        : operation.Exchange ? (
            target is null ? Errno.ENOENT
            : (!target.IsDirectory && newName.HasSlash) || (!source.IsDirectory && oldName.HasSlash) ? Errno.ENOTDIR
            : Errno.Ok)
        : !source.IsDirectory && (oldName.HasSlash || newName.HasSlash) ? Errno.ENOTDIR
        : Errno.Ok;

    private static async ValueTask<FsReply?> CheckInodesAsync(Transaction transaction, Move move, bool needsAncestry)
    {
        var (from, _, source, to, _, target) = move;
        if (!source.Exists || target is { Exists: false })
        {
            return source.Exists ? target!.Stale : source.Stale;
        }

        if (needsAncestry)
        {
            // Ancestors are read from the store, so the last move under the token must be durable first.
            await Transaction.FlushedAsync(transaction[Transaction.MoveToken]);
            if (await IsInsideAsync(transaction.Store, to.Row, source.Row))
            {
                return new FsReply(Errno.EINVAL);
            }

            if (target is not null && await IsInsideAsync(transaction.Store, from.Row, target.Row))
            {
                return new FsReply(move.IsExchange ? Errno.EINVAL : Errno.ENOTEMPTY);
            }
        }

        return target is null || target == source || move.IsExchange ? null
            : source.Row.IsDirectory != target.Row.IsDirectory ? new FsReply(source.Row.IsDirectory ? Errno.ENOTDIR : Errno.EISDIR)
            : target.Row is { IsDirectory: true, Size: > 0 } ? new FsReply(Errno.ENOTEMPTY)
            : null;
    }

    /// <summary>
    /// Whether <paramref name="directory"/> is <paramref name="ancestor"/> or lies below it. Other servers may host the directories between
    /// them, but a parent changes only under the move token, so the parents in the store are current.
    /// </summary>
    private static async ValueTask<bool> IsInsideAsync(StoreReader store, InodeRow directory, InodeRow ancestor)
    {
        HashSet<InodeKey> seen = [];
        for (var at = directory; ancestor.IsDirectory;)
        {
            if (at.Key == ancestor.Key || at.Key == InodeKey.Root)
            {
                return at.Key == ancestor.Key;
            }

            at = (seen.Add(at.Key) ? await store.ReadInodeAsync(at.Parent.Ino) : null)
                ?? throw new UnavailableException($"directory {directory.Key} does not lead to the root: run fsck");
        }

        return false;
    }

    private static async ValueTask<FsReply> CommitAsync(Transaction transaction, Rename operation, Move move)
    {
        var (from, oldName, source, to, newName, target) = move;
        InodeRow? whiteout = null;
        if (operation.Whiteout is { } initial && target != source)
        {
            if (await transaction.Creations.NewKeyAsync(from.Row, isDirectory: false) is not { } key)
            {
                return new FsReply(Errno.ENOSPC);
            }

            whiteout = new InodeRow(key, InodeKind.CharacterDevice) { LinkCount = 1 }.MadeIn(from.Row, initial, maskedBits: 0, transaction.NowNs);
        }

        await transaction.RevokeReplicasAsync(source);
        await transaction.RevokeReplicasAsync(target ?? source);
        long now = transaction.NowNs;
        transaction.Begin();

        // If both names lead to the same inode, Linux changes nothing.
        if (target != source)
        {
            transaction.Write(Directories.Count(from.Row, source.Row, -1, now));
            transaction.WriteName(from, oldName.Name, null);
            if (target is not null)
            {
                transaction.Write(Directories.Count(to.Row, target.Row, -1, now));
                if (move.IsExchange)
                {
                    Enter(from, oldName, target);
                }
                else
                {
                    transaction.Write(Directories.Unlinked(transaction, target.Row, now));
                }
            }

            Enter(to, newName, source);
        }

        if (whiteout is not null)
        {
            transaction.Write(whiteout);
            transaction.Write(Directories.Count(from.Row, whiteout, +1, now));
            transaction.WriteName(from, oldName.Name, whiteout);
        }

        return transaction.Commit(operation.Reply(Success.Instance) with { Attributes = whiteout?.ToAttributes() });

        void Enter(HeldInode directory, Component name, HeldInode child)
        {
            transaction.Write(Directories.Count(directory.Row, child.Row, +1, now));
            transaction.Write(child.Row with { ChangeTimeNs = now, Parent = child.Row.IsDirectory ? directory.Key : default });
            transaction.WriteName(directory, name.Name, child.Row);
        }
    }

    private sealed record Move(HeldInode From, Component OldName, HeldInode Source, HeldInode To, Component NewName, HeldInode? Target)
    {
        public bool IsExchange { get; init; }
    }
}
