using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>Linux's rules for the last, atomic step of the operations on names. This shares no code with the servers.</summary>
internal static class ReferenceOperations
{
    /// <summary>
    /// Runs the last step on one state. Returns null if the walk ended at an inode that this state does not have. The reply is used only for
    /// the key of a new inode.
    /// </summary>
    public static Expected? Run(ReferenceTree tree, Operation operation, WalkEnd source, WalkEnd target, FsReply reply)
    {
        var (first, second) = (tree.Find(source.Key), operation.HasTarget ? tree.Find(target.Key) : tree.Find(source.Key));
        if (first is null || second is null)
        {
            // A rename checks its source's directory first, so that error wins even if the target's directory has gone.
            return operation is Rename && first is { IsDirectory: false } ? Errno.ENOTDIR : null;
        }

        var fresh = new ReferenceInode(reply.Attributes?.Key ?? default, InodeKind.File);
        return operation switch
        {
            Create create => Add(tree, first, source.Name, fresh with { Kind = create.SpecialKind ?? InodeKind.File }),
            MkDir => Add(tree, first, source.Name, fresh with { Kind = InodeKind.Directory, Links = 2 }),
            Symlink symlink =>
                Add(tree, first, source.Name, fresh with { Kind = InodeKind.Symlink, LinkText = Encoding.UTF8.GetString(symlink.Text.Span) }),
            CreateUnnamed => AddUnnamed(tree, first, SetAclRule.Inherit(first, fresh)),
            Link link => Add(tree, second, target.Name, first, link),
            Rename { Exchange: true } => Exchange(tree, first, source.Name, second, target.Name),
            Rename rename => Move(tree, first, source.Name, second, target.Name, rename.NoReplace,
                whiteout: rename.Whiteout is null ? null : SetAclRule.Inherit(first, fresh with { Kind = InodeKind.CharacterDevice })),
            Unlink or RmDir => Remove(tree, first, source.Name, isRmdir: operation is RmDir),
            ApplyLog written => ApplyAll(tree, written),
            _ => Rule.For(operation.Code).Run(tree, first, operation),
        };
    }

    /// <summary>The tree after a logged change, or null if the change cannot succeed.</summary>
    public static ReferenceTree? Apply(ReferenceTree tree, LoggedChange logged)
    {
        var made = new FsReply(Errno.Ok) { Attributes = new() { Key = logged.Made } };
        return Run(tree, logged.Change, EndOf(logged.Change.Source), EndOf(logged.Change.Target), made)?.After;

        static WalkEnd EndOf(WalkCursor cursor) => new(cursor.Start, Encoding.UTF8.GetString(cursor.Path.Span), State: 0);
    }

    private static Expected ApplyAll(ReferenceTree? tree, ApplyLog written) =>
        written.Log.Aggregate(tree, (before, logged) => before is null ? null : Apply(before, logged)) is { } after
            ? new Expected(Errno.Ok, After: after)
            : Errno.EINVAL;

    private static Expected Add(ReferenceTree tree, ReferenceInode directory, string name, ReferenceInode child, Link? link = null)
    {
        bool isLink = link is not null;
        Errno refusal = !directory.IsDirectory ? Errno.ENOTDIR
            : directory.Names.ContainsKey(name) ? Errno.EEXIST
            : isLink && child.IsDirectory ? Errno.EPERM
            : link is { MayBeUnnamed: false } && child.IsOrphan ? Errno.ENOENT
            : Errno.Ok;
        var after = refusal == Errno.Ok ? tree.Link(directory.Key, name, isLink ? child : SetAclRule.Inherit(directory, child)) : null;
        return new Expected(refusal, after?.Find(child.Key), after);
    }

    private static Expected AddUnnamed(ReferenceTree tree, ReferenceInode directory, ReferenceInode file) =>
        directory.IsDirectory ? new Expected(Errno.Ok, file, tree.With(file)) : Errno.ENOTDIR;

    private static Expected Remove(ReferenceTree tree, ReferenceInode directory, string name, bool isRmdir) =>
        !directory.IsDirectory ? Errno.ENOTDIR
        : tree.Find(directory, name) is not { } child ? Errno.ENOENT
        : child.IsDirectory != isRmdir ? (isRmdir ? Errno.ENOTDIR : Errno.EISDIR)
        : child.Names.Count > 0 ? Errno.ENOTEMPTY
        : new Expected(Errno.Ok, After: tree.Unlink(directory.Key, name).Tree);

    private static Expected Exchange(ReferenceTree tree, ReferenceInode from, string oldName, ReferenceInode to, string newName)
    {
        var (source, target) = (tree.Find(from, oldName), tree.Find(to, newName));
        Errno refusal = !from.IsDirectory || !to.IsDirectory ? Errno.ENOTDIR
            : source is null || target is null ? Errno.ENOENT
            : tree.IsWithin(to.Key, source.Key) || tree.IsWithin(from.Key, target.Key) ? Errno.EINVAL
            : Errno.Ok;
        if (refusal != Errno.Ok || source!.Key == target!.Key)
        {
            return new Expected(refusal, After: refusal == Errno.Ok ? tree : null);
        }

        (tree, source) = tree.Unlink(from.Key, oldName);
        (tree, target) = tree.Unlink(to.Key, newName);
        return new Expected(Errno.Ok, After: tree.Link(from.Key, oldName, target).Link(to.Key, newName, source));
    }

    private static Expected Move(
        ReferenceTree tree, ReferenceInode from, string oldName, ReferenceInode to, string newName, bool noReplace, ReferenceInode? whiteout)
    {
        var (source, target) = (tree.Find(from, oldName), tree.Find(to, newName));
        Errno refusal = !from.IsDirectory || !to.IsDirectory ? Errno.ENOTDIR
            : source is null ? Errno.ENOENT
            : noReplace && target is not null ? Errno.EEXIST
            : tree.IsWithin(to.Key, source.Key) ? Errno.EINVAL
            : target is null || target.Key == source.Key ? Errno.Ok
            : tree.IsWithin(from.Key, target.Key) ? Errno.ENOTEMPTY
            : source.IsDirectory != target.IsDirectory ? (source.IsDirectory ? Errno.ENOTDIR : Errno.EISDIR)
            : target.Names.Count > 0 ? Errno.ENOTEMPTY
            : Errno.Ok;
        if (refusal != Errno.Ok || target?.Key == source!.Key)
        {
            return new Expected(refusal, After: refusal == Errno.Ok ? tree : null);
        }

        var (without, moved) = (target is null ? tree : tree.Unlink(to.Key, newName).Tree).Unlink(from.Key, oldName);
        var after = without.Link(to.Key, newName, moved);
        return new Expected(Errno.Ok, After: whiteout is null ? after : after.Link(from.Key, oldName, whiteout));
    }
}
