namespace Bwmms.Storage;

/// <summary>
/// One server's changes, committed as one transaction. <paramref name="Number"/> grows with each batch of the incarnation, so the store
/// can recognise a batch that is sent again.
/// </summary>
internal sealed record WriteBatch(uint Incarnation, long Number)
{
    /// <summary>The last state of each inode that changed.</summary>
    public Dictionary<ulong, InodeRow> Inodes { get; } = [];

    /// <summary>Applied in order.</summary>
    public List<EntryWrite> Entries { get; } = [];

    /// <summary>Applied in order.</summary>
    public List<ContentWrite> Contents { get; } = [];

    public List<Receipt> Receipts { get; } = [];

    /// <summary>
    /// Whether the batch adds a name or contents. A nearly full store refuses only such batches, so that users can still delete.
    /// </summary>
    public bool Grows => Entries.Exists(entry => entry.Row is not null) || Contents.Exists(write => write is not DropChunks);
}

internal abstract record ContentWrite(ulong Ino);

/// <summary>Sets a chunk of the live file.</summary>
internal sealed record PutChunk(ulong Ino, long Index, byte[] Hash, ReadOnlyMemory<byte> Data) : ContentWrite(Ino);

/// <summary>Removes the chunks from <paramref name="First"/> to <paramref name="Last"/>, of one version or, with null, of all.</summary>
internal sealed record DropChunks(ulong Ino, uint? Version, long First = 0, long Last = long.MaxValue) : ContentWrite(Ino);

/// <summary>Lets a version that has no chunks share those of another.</summary>
internal sealed record ShareChunks(ulong Ino, uint From, uint To) : ContentWrite(Ino);

/// <summary>Sets a name or, with no row, removes it.</summary>
internal readonly record struct EntryWrite(ulong Directory, ReadOnlyMemory<byte> Name, EntryRow? Row);

/// <summary>
/// The stored result of a client's change, which keeps a retry from applying the change twice. The client's receipts below
/// <paramref name="Floor"/> are deleted, and changes with those sequence numbers are refused.
/// </summary>
internal readonly record struct Receipt(ulong Client, long Sequence, long Floor, byte[] Result);

/// <summary>PostgreSQL's <c>commit_batch</c> returns the first three by number, so their order is fixed.</summary>
internal enum CommitResult
{
    Committed,

    /// <summary>The incarnation may never write again. An earlier try of the batch may have been committed.</summary>
    Fenced,

    /// <summary>A change in the batch already has a receipt, or is below its client's floor. No try of this batch can succeed.</summary>
    Duplicate,

    /// <summary>This try found no room.</summary>
    Full,
}
