using System.Collections.Frozen;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// The last step of one kind of operation, on the host of its inode. When a handler runs, the walk is done, the inode exists and is locked,
/// and every cache lock that conflicts with <see cref="Operation.Needs"/> has been revoked, so clients have written back. A handler returns
/// an error, or its operation's reply. For a change, it passes that reply through <see cref="Transaction.Commit(FsReply)"/>.
/// </summary>
internal abstract class Handler
{
    // Every handler in this assembly, so that adding one needs no list to be edited.
    private static readonly FrozenDictionary<Type, Handler> ByOperation = typeof(Handler).Assembly.GetTypes()
        .Where(type => type.IsSubclassOf(typeof(Handler)) && !type.IsAbstract)
        .Select(type => (Handler)Activator.CreateInstance(type)!)
        .ToFrozenDictionary(handler => handler.Handles);

    protected abstract Type Handles { get; }

    public static Handler For(Operation operation) => ByOperation[operation.GetType()];

    /// <summary>For an operation on a name, <paramref name="inode"/> is that name's directory.</summary>
    public abstract ValueTask<FsReply> HandleAsync(Transaction transaction, HeldInode inode, Operation operation);
}

internal abstract class Handler<TOperation> : Handler
    where TOperation : Operation
{
    protected sealed override Type Handles => typeof(TOperation);

    public sealed override ValueTask<FsReply> HandleAsync(Transaction transaction, HeldInode inode, Operation operation) => operation.Version == 0
        ? RunAsync(transaction, inode, (TOperation)operation)
        : RunOnVersionAsync(transaction, inode, (TOperation)operation);

    protected abstract ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, TOperation operation);

    /// <summary>For an operation that names a frozen version of the file. Most make no sense there.</summary>
    protected virtual ValueTask<FsReply> RunOnVersionAsync(Transaction transaction, HeldInode inode, TOperation operation) => new(
        Versions.RowOf(inode.Row, operation.Version) is null
            ? Versions.Stale(inode, operation.Version)
            : new FsReply(operation.IsChange ? Errno.EROFS : Errno.EINVAL));
}

/// <summary>For a read that works on a frozen version as it does on the live file.</summary>
internal abstract class ReadHandler<TOperation> : Handler<TOperation>
    where TOperation : Operation
{
    /// <summary><paramref name="row"/> is the inode's own, or that of the frozen version.</summary>
    protected abstract ValueTask<FsReply> ReadAsync(Transaction transaction, HeldInode inode, InodeRow row, TOperation operation);

    protected sealed override ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, TOperation operation) =>
        ReadAsync(transaction, inode, inode.Row, operation);

    protected sealed override ValueTask<FsReply> RunOnVersionAsync(Transaction transaction, HeldInode inode, TOperation operation) =>
        Versions.RowOf(inode.Row, operation.Version) is { } frozen
            ? ReadAsync(transaction, inode, frozen, operation)
            : new(Versions.Stale(inode, operation.Version));
}

/// <summary>For an operation on a regular file's list of versions, to which a version's number is only an argument.</summary>
internal abstract class VersionsHandler<TOperation> : Handler<TOperation>
    where TOperation : Operation
{
    protected abstract FsReply Run(Transaction transaction, InodeRow row, Extras extras, TOperation operation);

    protected sealed override ValueTask<FsReply> RunAsync(Transaction transaction, HeldInode inode, TOperation operation) =>
        new(Contents.CheckFile(inode.Row) ?? Run(transaction, inode.Row, Extras.Of(inode.Row), operation));

    protected sealed override ValueTask<FsReply> RunOnVersionAsync(Transaction transaction, HeldInode inode, TOperation operation) =>
        RunAsync(transaction, inode, operation);
}
