namespace Bwmms.Storage;

/// <summary>One transaction of one server. <paramref name="Number"/> grows with each batch of the incarnation.</summary>
internal sealed record WriteBatch(uint Incarnation, long Number)
{
    /// <summary>The last state of each inode that changed.</summary>
    public Dictionary<ulong, InodeRow> Inodes { get; } = [];

    /// <summary>Applied in order.</summary>
    public List<EntryWrite> Entries { get; } = [];

    /// <summary>Applied in order.</summary>
    public List<ContentWrite> Contents { get; } = [];

    public List<Receipt> Receipts { get; } = [];

    /// <summary>It adds a name or contents. A store that is nearly full still takes other batches, so that room can be made.</summary>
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

/// <summary>A change's result. The client's receipts below <paramref name="Floor"/> are trimmed, and their numbers refused.</summary>
internal readonly record struct Receipt(ulong Client, long Sequence, long Floor, byte[] Result);

/// <summary>PostgreSQL's commit function returns the first three by number.</summary>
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
