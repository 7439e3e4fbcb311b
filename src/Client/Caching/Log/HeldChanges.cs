using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Client;

/// <summary>Answers changes from the cache, and appends them to the <see cref="ChangeLog"/>, for <see cref="Durability.Sync"/>.</summary>
/// <remarks>
/// A change is held only if it plainly succeeds, and the cache has an X lock on every inode that it touches. Any other goes to the servers as
/// usual, after the log. So only the servers need know Linux's many errors and their order.
/// </remarks>
internal sealed class HeldChanges(ClientCache cache)
{
    // Enough for all the locks and lookups of a rename, with a few lost to other clients meanwhile.
    private const int MaxSteps = 10;

    private readonly LogSession _session = new(cache);

    /// <summary>Runs a change whose walk is done. Returns null if the caller must send it to the servers.</summary>
    public async ValueTask<Message?> RunAsync(Operation change)
    {
        var abandoned = change.Retries.Abandoned;
        using var inode = cache.Inodes.Use(change.Source.Start);
        bool canHold = LoggedChange.CanHold(change) || IsOnlyAMode(change);
        for (int steps = 0; canHold && steps < MaxSteps; steps++)
        {
            await cache.Log.MakeRoomAsync(abandoned);
            if (abandoned.IsCancellationRequested)
            {
                return ClientCache.NoAnswer;
            }

            var (answer, next) = Try(inode, change);
            if (answer is not null)
            {
                return answer;
            }

            if (next is null || !await next())
            {
                break;
            }
        }

        return await RefuseIfIncompleteAsync(change);
    }

    /// <summary>
    /// A program that replaces a file by renaming a new one over it expects to hear of lost writes before it does. Its close could not tell it,
    /// so the rename fails in its place. Returns null if the operation may go to the servers.
    /// </summary>
    public async ValueTask<Message?> RefuseIfIncompleteAsync(Operation operation)
    {
        if (operation is not Rename rename)
        {
            return null;
        }

        if (!await cache.Log.FlushAsync(rename.Retries.Abandoned))
        {
            return ClientCache.NoAnswer;
        }

        var found = cache.OpenFiles.HasEverLost ? FsReply.From(await cache.RunAsync(new Stat(rename.Source), rename.Retries.Abandoned)) : null;
        return found?.Attributes is { Kind: InodeKind.File } file && cache.OpenFiles.TakeLoss(file.Key) is not Errno.Ok and var lost
            ? new FsReply(lost)
            : null;
    }

    /// <summary>Whether it removes an ACL, or sets one that says no more than a mode. <c>cp -a</c> does that in place of a <c>chmod</c>.</summary>
    private static bool IsOnlyAMode(Operation change) =>
        change is SetAcl { Version: 0 } set && (set.Value.IsEmpty || (!set.IsDefault && PosixAcl.Parse(set.Value) is { IsMinimal: true }));

    private static Attempt Needs(Func<ValueTask<bool>> step) => new(null, step);

    /// <summary>Nothing here awaits, so the locks that it checks are still held when it logs the change.</summary>
    private Attempt Try(CachedFile inode, Operation change)
    {
        // A close-to-open edge's lock could hide a name that another site has made or removed.
        var found = change.StopsAtParent && inode.Serves(LockMode.S) && inode.Session!.TakesLog
            ? inode.Names?.Find(change.Source.Path)
            : null;
        if (found is { Key: var key } && (key != default) == change is MakeInode)
        {
            return new(new FsReply(key == default ? Errno.ENOENT : Errno.EEXIST), null);
        }

        if (!_session.Covers(inode))
        {
            return NeedsLock(inode.Key, change);
        }

        // Writes that are held outside the log are older than this change, and must land before it.
        if (cache.WriteBack.Files.Count > 0)
        {
            return Needs(() => cache.WriteBack.AwaitFlushAllAsync(change.Retries.Abandoned));
        }

        return IsTooLate(inode) ? default : change switch
        {
            Write write => TryWrite(inode, write),
            SetAttr set => TrySet(inode, set),
            SetAcl acl => TrySetAcl(inode, acl),
            _ when inode.Names is null => default,
            _ when found is null => NeedsName(inode, change.Source.Path, change),
            MakeInode make => TryMake(inode, make),
            _ => TryRenameOrRemove(inode, change, found.Value.Key),
        };
    }

    private Attempt TryRenameOrRemove(CachedFile directory, Operation change, InodeKey key) =>
        Locked(key) is not { } child ? NeedsLock(key, change)
        : IsTooLate(child) ? default
        : change is Rename rename ? TryRename(directory, rename, child)
        : TryRemove(directory, (PlainOperation)change, child);

    private Attempt TryWrite(CachedFile file, Write write)
    {
        var (before, nowNs) = (file.Attributes, NowNs(file));
        long from = write.Appends ? before.Size : 0;
        Extent[] extents = [.. write.Extents.Where(extent => !extent.Bytes.IsEmpty).Select(extent => extent with { Offset = from + extent.Offset })];
        var logged = new Write(file.Key, extents);
        if (before.Kind != InodeKind.File || extents is [] || (write.Appends && logged.Check() != Errno.Ok))
        {
            return default;
        }

        var after = before.AfterWrite(extents, nowNs);
        return Log(new(logged, nowNs), write.Reply(new Written(after)), (file, after));
    }

    private Attempt TrySet(CachedFile inode, SetAttr set)
    {
        var (kind, changes, nowNs) = (inode.Attributes.Kind, set.Attributes, NowNs(inode));
        var after = inode.Attributes.AfterSetAttr(changes, nowNs);
        return (changes.Size is not null && kind != InodeKind.File) || (changes.Mode is not null && kind == InodeKind.Symlink) ? default
            : Log(new(set, nowNs), set.Reply(after), (inode, after));
    }

    private Attempt TrySetAcl(CachedFile inode, SetAcl set)
    {
        var before = inode.Attributes;
        uint kept = before.Mode & ~PosixAcl.ModeBits & ~(set.ClearsSetGid ? AttributeRules.SetGid : 0);
        return before.HasExtras || before.Kind == InodeKind.Symlink
            ? default
            : TrySet(inode, new SetAttr(inode.Key, new() { Mode = kept | PosixAcl.Parse(set.Value)?.Mode }));
    }

    private Attempt TryMake(CachedFile directory, MakeInode make)
    {
        var extended = directory.Attributes.HasExtras ? directory.ExtendedAttributes : [];
        if (extended is null)
        {
            return Needs(async () => await cache.RunAsync(new GetXattrs(directory.Key), make.Retries.Abandoned) is FsReply);
        }

        if (extended.Find(PosixAcl.DefaultName.Span) is not null)
        {
            return default;
        }

        if (!_session.HasKey)
        {
            return Needs(async () => await _session.LeaseAsync(directory).UnlessAbandoned(make.Retries.Abandoned) && _session.HasKey);
        }

        var (key, nowNs) = (_session.TakeKey(directory), NowNs(directory));
        var made = AttributeRules.Made(make, key, directory.Attributes, nowNs);
        using var child = cache.Inodes.Use(key);
        child.Inherit(directory, made, (make as Symlink)?.Text ?? default);
        directory.Names!.Set(new ListedName(make.Source.Path.ToArray(), key, made.Kind));
        return Log(new(make, nowNs, key), make.Reply(made), (directory, directory.Attributes.AfterNaming(made.Kind, +1, nowNs)), (child, made));
    }

    private Attempt TryRemove(CachedFile directory, PlainOperation remove, CachedFile child)
    {
        var (removed, nowNs) = (child.Attributes, NowNs(directory, child));
        if (removed.Kind == InodeKind.Directory ? remove is not RmDir || removed.Size > 0 : remove is RmDir)
        {
            return default;
        }

        directory.Names!.Set(new ListedName(remove.Source.Path.ToArray(), default, default));
        return Log(
            new(remove, nowNs), remove.Reply(Success.Instance),
            (directory, directory.Attributes.AfterNaming(removed.Kind, -1, nowNs)), (child, removed.AfterUnlink(nowNs)));
    }

    private Attempt TryRename(CachedFile directory, Rename rename, CachedFile source)
    {
        if (directory.Names!.Find(rename.Target.Path) is not { Key: var taken } target)
        {
            return NeedsName(directory, rename.Target.Path, rename);
        }

        var (moved, replaced) = (source.Attributes, Locked(taken));
        bool mayReplace = !rename.NoReplace && taken != source.Key && moved.Kind != InodeKind.Directory && target.Kind != InodeKind.Directory;
        if ((taken != default && !mayReplace) || IsTooLate(replaced ?? source) || cache.OpenFiles.HasLoss(source.Key))
        {
            return default;
        }

        if (taken != default && replaced is null)
        {
            return NeedsLock(taken, rename);
        }

        long nowNs = NowNs(directory, source, replaced ?? source);
        directory.Names.Set(new ListedName(rename.Source.Path.ToArray(), default, default));
        directory.Names.Set(new ListedName(rename.Target.Path.ToArray(), source.Key, moved.Kind));
        return Log(
            new(rename, nowNs), rename.Reply(Success.Instance),
            [
                (directory, directory.Attributes.AfterNaming(moved.Kind, replaced is null ? 0 : -1, nowNs)),
                (source, moved with { ChangeTimeNs = nowNs }),
                .. replaced is null ? [] : new[] { (replaced, replaced.Attributes.AfterUnlink(nowNs)) },
            ]);
    }

    private Attempt Log(LoggedChange change, FsReply reply, params (CachedFile File, InodeAttributes After)[] inodes)
    {
        cache.Log.Append(change, Array.ConvertAll(inodes, inode => (inode.File, inode.File.Writer!.Number, inode.After)));
        return new(reply, null);
    }

    /// <summary>Later than the inodes' change times, even if this machine's clock is behind, because caches order changes by that time.</summary>
    private long NowNs(params ReadOnlySpan<CachedFile> inodes)
    {
        long nowNs = cache.Node.Clock.UnixTimeNs();
        foreach (var inode in inodes)
        {
            nowNs = Math.Max(nowNs, inode.Attributes.ChangeTimeNs + 1);
        }

        return nowNs;
    }

    private bool IsTooLate(CachedFile inode) => NowNs(inode) > LoggedChange.LatestTimeNs;

    private CachedFile? Locked(InodeKey key) => cache.Inodes.Find(key) is { } file && _session.Covers(file) ? file : null;

    private Attempt NeedsLock(InodeKey key, Operation change) => Needs(async () =>
    {
        using var inode = cache.Inodes.Use(key);
        return await _session.LockAsync(inode, change.Retries.Abandoned);
    });

    private Attempt NeedsName(CachedFile directory, ReadOnlyMemory<byte> name, Operation change) =>
        Needs(async () => await cache.Reads.LookUpAsync(directory, name, change.Retries) is not null);

    /// <summary>The answer, or else a step that may let the next attempt succeed. With neither, the change cannot be held.</summary>
    private readonly record struct Attempt(FsReply? Answer, Func<ValueTask<bool>>? Next);
}
