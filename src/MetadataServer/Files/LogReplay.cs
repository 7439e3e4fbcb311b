using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// Works out what a client's logged changes come to, and commits that. Each row, name and chunk is written once, however often it has changed.
/// </summary>
/// <remarks>The client has checked each change already. They are checked again, so that a client's mistake cannot damage the tree.</remarks>
internal sealed class LogReplay(Transaction transaction, IReadOnlyList<Holding> grants)
{
    private readonly Dictionary<InodeKey, Draft> _drafts =
        grants.ToDictionary(grant => grant.Key, grant => new Draft(transaction[grant.Key].Row, grant));

    /// <summary>The keys of the inodes that the changes make.</summary>
    public List<InodeKey> Made { get; } = [];

    /// <summary>Returns false if the change cannot succeed, or touches an inode whose grant the log does not name.</summary>
    public async ValueTask<bool> TryApplyAsync(LoggedChange logged)
    {
        var (change, nowNs) = (logged.Change, logged.TimeNs);
        if (_drafts.GetValueOrDefault(change.Source.Start) is not { Row.IsGone: false } inode || nowNs <= inode.Row.ChangeTimeNs)
        {
            return false;
        }

        if (!change.StopsAtParent)
        {
            return change is Write write ? TryWrite(inode, write, nowNs) : TrySet(inode, ((SetAttr)change).Attributes, nowNs);
        }

        if (!inode.Row.IsDirectory)
        {
            return false;
        }

        var (name, found) = (change.Source.Path, await LookUpAsync(inode, change.Source.Path));
        return change is MakeInode make ? found == default && TryMake(inode, make, logged)
            : !_drafts.TryGetValue(found, out var child) || nowNs <= child.Row.ChangeTimeNs ? false
            : change is Rename rename ? TryRename(inode, rename, child, await LookUpAsync(inode, rename.Target.Path), nowNs)
            : TryRemove(inode, name, child, isRmdir: change is RmDir, nowNs);
    }

    public async ValueTask<FsReply> CommitAsync(ApplyLog operation)
    {
        foreach (var made in Made.Select(key => _drafts[key]).Where(draft => !draft.Row.IsGone))
        {
            transaction.HoldNew(await transaction.TakeAsync(made.Row.Key)).Suppose(made.First);
        }

        List<ContentWrite> contents = [];
        foreach (var (key, draft) in _drafts)
        {
            if (draft.Row.Kind == InodeKind.File)
            {
                var writes = await Contents.RewriteAsync(transaction, transaction[key], draft.KeptBytes, draft.Extents);
                draft.Row = await Allocation.UpdateAsync(transaction, transaction[key], draft.Row, writes, draft.MakesHole);
                contents.AddRange(writes);
            }
            else if (draft is { Row: { Kind: InodeKind.Symlink, IsGone: true }, IsNew: false })
            {
                await transaction.RevokeReplicasAsync(transaction[key]);
            }
        }

        transaction.Begin();
        contents.ForEach(transaction.Write);
        foreach (var (key, draft) in _drafts)
        {
            transaction.Write(draft.Row);
            foreach (var (name, child) in draft.Names.Where(name => name.Value is not null || !draft.IsNew))
            {
                transaction.WriteName(transaction[key], name, child?.Row);
            }

            if (draft is { IsNew: true, Row.IsGone: false })
            {
                transaction.Creations.Inherit(draft.Grant, transaction[key]);
            }
        }

        // The client knows every result but the room that a sparse file takes.
        var sparse = _drafts.Values.Where(draft => Allocation.Of(draft.Row) is not null).Select(draft => new Touched(draft.Row.ToAttributes(), []));
        return transaction.Commit(operation.Reply(Success.Instance).WithTouched([.. sparse]));
    }

    private static bool TryWrite(Draft file, Write write, long nowNs)
    {
        long size = write.Extents.Select(extent => extent.End).Append(file.Row.Size).Max();
        file.MakesHole |= Allocation.LeavesHole(file.Row.Size, write.Extents);
        file.Extents.AddRange(write.Extents);
        file.Row = file.Row with { Size = size, ModifyTimeNs = nowNs, ChangeTimeNs = nowNs };
        return file.Row.Kind == InodeKind.File;
    }

    private static bool TrySet(Draft inode, AttributeChanges changes, long nowNs)
    {
        if (changes.Size is { } size)
        {
            inode.MakesHole |= Allocation.LeavesHole(inode.Row.Size, size);
            (inode.KeptBytes, inode.Extents) = (Math.Min(inode.KeptBytes, size), inode.Extents.ConvertAll(extent => extent.Within(0, size)));
        }

        inode.Row = inode.Row.AfterSetAttr(changes, nowNs);
        return (changes.Size is null || inode.Row.Kind == InodeKind.File) && (changes.Mode is null || inode.Row.Kind != InodeKind.Symlink);
    }

    private static void Enter(Draft directory, ReadOnlyMemory<byte> name, Draft child, long nowNs) =>
        (directory.Names[name], directory.Row) = (child, Directories.Count(directory.Row, child.Row, +1, nowNs));

    private static void Leave(Draft directory, ReadOnlyMemory<byte> name, Draft child, long nowNs) =>
        (directory.Names[name], directory.Row) = (null, Directories.Count(directory.Row, child.Row, -1, nowNs));

    private bool TryMake(Draft directory, MakeInode make, LoggedChange logged)
    {
        var row = NewInodes.For(make, logged.Made, directory.Row, logged.TimeNs);

        // As with any X lock on a file, its holder can open it without telling the host.
        var child = new Draft(row with { Writer = directory.Grant.Grant, MayBeOpen = row.Kind == InodeKind.File }, directory.Grant);
        Enter(directory, make.Source.Path, child, logged.TimeNs);
        Made.Add(row.Key);
        return _drafts.TryAdd(row.Key, child);
    }

    private bool TryRemove(Draft directory, ReadOnlyMemory<byte> name, Draft child, bool isRmdir, long nowNs)
    {
        Leave(directory, name, child, nowNs);
        child.Row = Directories.Unlinked(transaction, child.Row, nowNs);
        return child.Row.IsDirectory ? isRmdir && child.Row.Size == 0 : !isRmdir;
    }

    private bool TryRename(Draft directory, Rename rename, Draft source, InodeKey target, long nowNs)
    {
        if (target != default && (rename.NoReplace || source.Row.IsDirectory || !_drafts.TryGetValue(target, out var replaced) || replaced == source
            || nowNs <= replaced.Row.ChangeTimeNs || !TryRemove(directory, rename.Target.Path, replaced, isRmdir: false, nowNs)))
        {
            return false;
        }

        Leave(directory, rename.Source.Path, source, nowNs);
        Enter(directory, rename.Target.Path, source, nowNs);
        source.Row = source.Row with { ChangeTimeNs = nowNs };
        return true;
    }

    /// <summary>Returns no key if the name is absent.</summary>
    private async ValueTask<InodeKey> LookUpAsync(Draft directory, ReadOnlyMemory<byte> name) =>
        directory.Names.TryGetValue(name, out var child) || directory.IsNew ? child?.Row.Key ?? default
        : (await transaction.LookUpAsync(transaction[directory.Row.Key], name))?.Child ?? default;

    /// <summary>An inode as the changes so far leave it.</summary>
    /// <param name="first">Its row before them, or when it was made.</param>
    /// <param name="grant">Its own, or for a new inode that of the directory from which it inherits.</param>
    private sealed class Draft(InodeRow first, Holding grant)
    {
        public InodeRow First { get; } = first;

        public Holding Grant => grant;

        public bool IsNew => grant.Key != First.Key;

        public InodeRow Row { get; set; } = first;

        /// <summary>The names that have changed. One that has been removed has no inode.</summary>
        public Dictionary<ReadOnlyMemory<byte>, Draft?> Names { get; } = new(NameComparer.Instance);

        /// <summary>How much of the stored contents no truncation has cut off.</summary>
        public long KeptBytes { get; set; } = first.Size;

        public List<Extent> Extents { get; set; } = [];

        public bool MakesHole { get; set; }
    }
}
