using System.Runtime.InteropServices;
using System.Security.Cryptography;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// A file's bytes, as chunks in the store. No chunk is stored with zeros at its end, and so none that has only zeros:
/// equal contents then have equal chunks, and writing zeros makes a hole.
/// </summary>
internal static class Contents
{
    private const int HashesAtOnce = 4096;

    public static FsReply? CheckFile(InodeRow row) => row.Kind == InodeKind.File ? null : new FsReply(row.IsDirectory ? Errno.EISDIR : Errno.EINVAL);

    /// <summary>A read or a fingerprint. <paramref name="row"/> is the inode's own, or that of a frozen version of it.</summary>
    public static async ValueTask<FsReply> ReadAsync(Transaction transaction, HeldInode inode, InodeRow row, FsRequest request)
    {
        if (CheckFile(row) is { } refusal)
        {
            return refusal;
        }

        await Transaction.FlushedAsync(inode);
        return InodeOperations.Stat(row) with
        {
            Data = await (request.Operation == OpCode.Read ? ReadAsync(transaction.Store, row, request.File) : FingerprintAsync(transaction.Store, row)),
        };
    }

    public static async ValueTask<FsReply> WriteAsync(Transaction transaction, HeldInode inode, FsRequest request)
    {
        var (row, writer) = (inode.Row, request.File.Writer);
        long from = request.Has(RequestFlags.Append) ? row.Size : 0;
        var extents = request.File.Extents.Where(extent => !extent.Bytes.IsEmpty)
            .Select(extent => extent with { Offset = from + extent.Offset }).ToList();
        long size = extents.Select(extent => extent.End).Append(row.Size).Max();
        var refusal = CheckFile(row)
            ?? (writer != 0 && writer != row.Writer ? new FsReply(Errno.ENOLCK)
                : size > Limits.MaxFileBytes ? new FsReply(Errno.EFBIG)
                : null);
        if (refusal is not null)
        {
            return refusal;
        }

        List<ContentWrite> writes = [];
        foreach (var parts in extents.SelectMany(extent => extent.ByChunk()).GroupBy(part => part.Index, part => part.Part))
        {
            writes.Add(Put(row, parts.Key, await MergeAsync(transaction, inode, parts.Key, [.. parts])));
        }

        long now = request.File.NextChangeTimeNs(row.ChangeTimeNs, transaction.NowNs);
        row = row with { Writer = writer != 0 && request.Has(RequestFlags.Last) ? 0 : row.Writer, MayBeOpen = true };
        var reply = transaction.Commit(
            extents.Count == 0 ? row : row with { Size = size, ModifyTimeNs = request.Changes.ModifyTimeNs ?? now, ChangeTimeNs = now },
            CollectionsMarshal.AsSpan(writes));
        return writer == 0 && request.File.ChangeTimeNs > 0 ? reply with { File = reply.File with { BeforeNs = row.ChangeTimeNs } } : reply;
    }

    /// <summary>What must be written for a file to end at <paramref name="size"/>.</summary>
    public static async ValueTask<ContentWrite[]> CutAsync(Transaction transaction, HeldInode inode, long size)
    {
        var (index, kept) = Math.DivRem(size, Limits.ChunkBytes);
        var last = kept == 0 ? default : await ReadChunkAsync(transaction, inode, index);
        var rest = new DropChunks(inode.Key.Ino, Version: 0, First: kept == 0 ? index : index + 1);
        return last.Length > kept ? [rest, Put(inode.Row, index, last[..(int)kept])] : [rest];
    }

    public static async ValueTask<FsReply> ReadSpaceAsync(StoreReader store)
    {
        var space = await store.ReadSpaceAsync();
        return new FsReply(Errno.Ok) { File = new FileResults { UsedBytes = space.UsedBytes, FreeBytes = space.FreeBytes } };
    }

    private static async ValueTask<byte[]> ReadAsync(StoreReader store, InodeRow row, FileArguments wanted)
    {
        byte[] bytes = new byte[Math.Clamp(row.Size - wanted.Offset, 0, wanted.Length)];
        var (first, last) = (wanted.Offset / Limits.ChunkBytes, (wanted.Offset + bytes.Length - 1) / Limits.ChunkBytes);
        foreach (var chunk in bytes.Length == 0 ? [] : await store.ReadChunksAsync(row.Key.Ino, row.Key.Version, first, last))
        {
            new Extent(chunk.Index * Limits.ChunkBytes, chunk.Bytes).CopyTo(wanted.Offset, bytes);
        }

        return bytes;
    }

    private static async ValueTask<byte[]> FingerprintAsync(StoreReader store, InodeRow row)
    {
        using var fingerprint = new Fingerprint(row.Size);
        for (long next = 0; await store.ReadHashesAsync(row.Key.Ino, row.Key.Version, next, HashesAtOnce) is [_, ..] hashes;
            next = hashes[^1].Index + 1)
        {
            foreach (var hash in hashes)
            {
                fingerprint.AddHash(hash.Index, hash.Bytes.Span);
            }
        }

        return fingerprint.Finish();
    }

    private static async ValueTask<ReadOnlyMemory<byte>> MergeAsync(Transaction transaction, HeldInode inode, long index, Extent[] parts)
    {
        long start = index * Limits.ChunkBytes;
        long covered = parts.Aggregate(start, (end, part) => part.Offset <= end ? Math.Max(end, part.End) : end);
        if (parts is [var only] && only.Offset == start && covered >= Math.Min(inode.Row.Size, start + Limits.ChunkBytes))
        {
            return only.Bytes;
        }

        var old = covered >= Math.Min(inode.Row.Size, start + Limits.ChunkBytes) ? default : await ReadChunkAsync(transaction, inode, index);
        byte[] merged = new byte[Math.Max(old.Length, parts.Max(part => part.End) - start)];
        old.CopyTo(merged);
        Array.ForEach(parts, part => part.CopyTo(start, merged));
        return merged;
    }

    private static async ValueTask<ReadOnlyMemory<byte>> ReadChunkAsync(Transaction transaction, HeldInode inode, long index)
    {
        await Transaction.FlushedAsync(inode);
        return await transaction.Store.ReadChunksAsync(inode.Key.Ino, version: 0, index, index) is [var chunk] ? chunk.Bytes : default;
    }

    private static ContentWrite Put(InodeRow row, long index, ReadOnlyMemory<byte> bytes) =>
        bytes[..Fingerprint.StoredLength(bytes.Span)] is { IsEmpty: false } stored
            ? new PutChunk(row.Key.Ino, index, SHA256.HashData(stored.Span), stored)
            : new DropChunks(row.Key.Ino, Version: 0, index, index);
}
