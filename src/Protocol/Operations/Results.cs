namespace Bwmms.Protocol;

/// <summary>What an operation ended with. <paramref name="Value"/> is null unless <paramref name="Errno"/> says that it succeeded.</summary>
internal readonly record struct Result<T>(Errno Errno, T? Value)
    where T : class;

/// <summary>The result of an operation that has nothing to tell but that it succeeded.</summary>
internal sealed class Success
{
    public static Success Instance { get; } = new();
}

/// <summary>An operation whose result is only that it succeeded.</summary>
internal abstract record PlainOperation(WalkCursor Source) : Operation<Success>(Source)
{
    public sealed override FsReply Reply(Success result) => new(Errno.Ok);

    private protected sealed override Success ReadResult(FsReply reply) => Success.Instance;
}

/// <summary>An operation whose result is the attributes of the inode that it read, changed or made.</summary>
internal abstract record AttributesOperation(WalkCursor Source) : Operation<InodeAttributes>(Source)
{
    public sealed override FsReply Reply(InodeAttributes result) => new(Errno.Ok) { Attributes = result };

    private protected sealed override InodeAttributes ReadResult(FsReply reply) => reply.Attributes!;
}
