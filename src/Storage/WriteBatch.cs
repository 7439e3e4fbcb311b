namespace Bwmms.Storage;

/// <summary>One transaction of one server. <paramref name="Number"/> grows with each batch of the incarnation.</summary>
internal sealed record WriteBatch(uint Incarnation, long Number)
{
    /// <summary>The last state of each inode that changed.</summary>
    public Dictionary<ulong, InodeRow> Inodes { get; } = [];

    /// <summary>Applied in order.</summary>
    public List<EntryWrite> Entries { get; } = [];

    public List<Receipt> Receipts { get; } = [];
}

/// <summary>Sets a name or, with no row, removes it.</summary>
internal readonly record struct EntryWrite(ulong Directory, ReadOnlyMemory<byte> Name, EntryRow? Row);

/// <summary>A change's result. The client's receipts below <paramref name="Floor"/> are trimmed, and their numbers refused.</summary>
internal readonly record struct Receipt(ulong Client, long Sequence, long Floor, byte[] Result);

internal enum CommitResult
{
    Committed,

    /// <summary>The incarnation may never write again. An earlier try of the batch may have been committed.</summary>
    Fenced,

    /// <summary>A change in the batch already has a receipt, or is below its client's floor. No try of it can succeed.</summary>
    Duplicate,

    /// <summary>This try found no room.</summary>
    Full,
}
