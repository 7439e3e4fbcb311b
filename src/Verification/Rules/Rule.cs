using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>What the workload draws an operation on.</summary>
internal enum Subject
{
    /// <summary>Nothing: a workload of its own sends it.</summary>
    None,
    AnyInode,
    AnyFile,

    /// <summary>
    /// A file that is not one of <see cref="FileWorkload"/>'s, whose contents only that workload may change. So this is for an operation
    /// that changes contents.
    /// </summary>
    OwnFile,
}

/// <summary>
/// All that the simulator knows of one operation on one inode: how to draw random arguments, and what Linux would do with them. Rules
/// share no code with the servers' handlers. Those for the operations on names are in <see cref="ReferenceOperations"/>.
/// </summary>
internal abstract class Rule(OpCode code, Subject subject)
{
    // Every rule in this assembly, so that adding one needs no list to be edited.
    private static readonly SortedDictionary<OpCode, Rule> ByCode = new(typeof(Rule).Assembly.GetTypes()
        .Where(type => type.IsSubclassOf(typeof(Rule)) && !type.IsAbstract)
        .Select(type => (Rule)Activator.CreateInstance(type)!)
        .ToDictionary(rule => rule.Code));

    public static OpCode[] OnContents { get; } = CodesOf(Subject.AnyFile, Subject.OwnFile);

    public static OpCode[] OnAnyInode { get; } = CodesOf(Subject.AnyInode);

    public OpCode Code => code;

    public Subject Subject => subject;

    public static Rule? Find(OpCode code) => ByCode.GetValueOrDefault(code);

    public static Rule For(OpCode code) => Find(code) ?? throw new ViolationException($"the reference has no rule for {code}");

    /// <summary><paramref name="at"/> leads to <paramref name="inode"/>, unless another operation comes first.</summary>
    public virtual Operation Draw(RandomArguments any, ReferenceInode inode, WalkCursor at) =>
        throw new InvalidOperationException($"The rule for {Code} draws nothing.");

    public abstract Expected Run(ReferenceTree tree, ReferenceInode inode, Operation operation);

    /// <summary>Whether a reply that says that the operation has succeeded is right for the inode as the operation leaves it.</summary>
    public abstract bool Explains(ReferenceInode inode, Operation operation, FsReply reply);

    private static OpCode[] CodesOf(params Subject[] subjects) =>
        [.. ByCode.Values.Where(rule => subjects.Contains(rule.Subject)).Select(rule => rule.Code)];
}

internal abstract class Rule<TOperation>(OpCode code, Subject subject = Subject.None) : Rule(code, subject)
    where TOperation : Operation
{
    /// <summary>False if a version's number is only an argument of the operation, and not what it runs on.</summary>
    protected virtual bool RunsOnVersion => true;

    public sealed override Expected Run(ReferenceTree tree, ReferenceInode inode, Operation operation)
    {
        if (operation.Version != 0 && RunsOnVersion)
        {
            return !inode.Versions.TryGetValue(operation.Version, out var frozen) ? Errno.ESTALE
                : operation.IsChange ? Errno.EROFS
                : Run(inode with { Key = inode.Key with { Version = operation.Version }, Contents = frozen }, (TOperation)operation);
        }

        var expected = Run(inode, (TOperation)operation);
        return expected.Inode is { } after && operation.IsChange ? expected with { After = tree.With(after) } : expected;
    }

    public sealed override bool Explains(ReferenceInode inode, Operation operation, FsReply reply) => Fits(inode, (TOperation)operation, reply);

    /// <summary>The error for an operation on contents, if the inode has none.</summary>
    protected static Expected? NotAFile(ReferenceInode inode) =>
        inode.Kind == InodeKind.File ? default(Expected?) : new Expected(inode.IsDirectory ? Errno.EISDIR : Errno.EINVAL);

    /// <summary>Returns an errno, or the inode as the operation leaves it.</summary>
    protected virtual Expected Run(ReferenceInode inode, TOperation operation) => inode;

    /// <inheritdoc cref="Rule.Explains"/>
    protected virtual bool Fits(ReferenceInode inode, TOperation operation, FsReply reply) =>
        operation is PlainOperation || inode.Fits(reply.Attributes);
}
