using System.IO.Hashing;
using System.Runtime.InteropServices;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Edge;

/// <summary>
/// A file's contents in the disk tier, stored as a plain file, with a checksum for each chunk. A blob begins as one file's draft, which
/// is filled and patched under that file's lock. Once complete, it is sealed with its fingerprint, and any file with equal contents may
/// share it.
/// </summary>
internal sealed class Blob(long id, string path)
{
    private const int Size = Limits.ChunkBytes;

    public long Id => id;

    /// <summary>How many bytes from the start of the file the blob holds, or will hold when it is complete.</summary>
    public long Length { get; set; }

    /// <summary>The fingerprint of the whole file, in hexadecimal. Null for a draft.</summary>
    public string? Fingerprint { get; set; }

    /// <summary>
    /// Each chunk's checksum, or 0 for a missing chunk. After a restart this is null until it is loaded from the index on first use.
    /// </summary>
    public List<ulong>? Checks { get; set; }

    public HashSet<DiskEntry> Entries { get; } = [];

    /// <summary>The sum of the request counts of the files that share this blob.</summary>
    public long Frequency { get; set; }

    public EntryLock Lock { get; } = new();

    public bool IsDropped { get; set; }

    public bool IsIndexed { get; set; }

    /// <summary>Until this passes, a reader is taken to be on its first way through the blob, which a full disk therefore keeps.</summary>
    public Deadline? AwaitedUntil { get; set; }

    /// <summary>Whether its file has gone. An empty blob has none.</summary>
    public bool IsLost => Length > 0 && !File.Exists(path);

    public int Chunks => (int)((Length + Size - 1) / Size);

    public bool Has(long index) => index < Checks!.Count && Checks[(int)index] != 0;

    /// <summary>Makes the file and reserves its space, so that a disk that cannot take the blob says so before anything is fetched.</summary>
    /// <exception cref="IOException">It cannot be made.</exception>
    public Task AllocateAsync()
    {
        long length = Length;
        return Task.Run(() =>
        {
            try
            {
                File.OpenHandle(path, FileMode.Create, FileAccess.Write, FileShare.ReadWrite | FileShare.Delete, preallocationSize: length).Dispose();
            }
            catch (IOException error) when (error.HResult == new IOException().HResult)
            {
                // .NET gives no errno when it is the reservation that fails.
                throw new IOException(error.Message, DiskErrors.NoSpace);
            }
        });
    }

    /// <summary>Reads whole chunks and verifies their checksums. Bytes beyond the end of the file are zeros.</summary>
    /// <exception cref="IOException">It is missing or damaged.</exception>
    public Task<byte[]> ReadAsync(long first, int count)
    {
        ulong[] checks = [.. Checks!.Slice((int)first, count)];
        return Task.Run(() =>
        {
            byte[] bytes = ReadFile(first * Size, count * Size);
            return checks.Index().All(check => check.Item == CheckOf(first + check.Index, bytes.AsSpan(check.Index * Size, Size)))
                ? bytes
                : throw new DamagedBlobException("its contents have changed on disk");
        });
    }

    /// <summary>
    /// Writes whole chunks; only the file's last chunk may be short. There is no fsync: after a crash, the checksums reveal what was
    /// lost.
    /// </summary>
    /// <exception cref="IOException">It cannot be written.</exception>
    public async Task WriteAsync(long first, ReadOnlyMemory<byte> bytes)
    {
        var checks = await Task.Run(() =>
        {
            using var file = File.OpenHandle(path, FileMode.Open, FileAccess.Write, FileShare.ReadWrite | FileShare.Delete);
            RandomAccess.Write(file, bytes.Span, first * Size);
            return new Extent(first * Size, bytes).ByChunk().Select(chunk => CheckOf(chunk.Index, chunk.Part.Bytes.Span)).ToList();
        });
        Checks!.AddRange(Enumerable.Repeat(0UL, Math.Max((int)first + checks.Count - Checks.Count, 0)));
        checks.CopyTo(CollectionsMarshal.AsSpan(Checks)[(int)first..]);
    }

    /// <summary>Returns false if the file may still be there.</summary>
    public bool TryDelete()
    {
        try
        {
            File.Delete(path);
            return true;
        }
        catch (Exception error) when (error.IsDiskError())
        {
            return error.IsMissingFile();
        }
    }

    private byte[] ReadFile(long offset, int count)
    {
        try
        {
            using var file = File.OpenHandle(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite | FileShare.Delete);
            byte[] bytes = new byte[count];
            for (int done = 0, read = 1; done < bytes.Length && read > 0; done += read)
            {
                read = RandomAccess.Read(file, bytes.AsSpan(done), offset + done);
            }

            return bytes;
        }
        catch (Exception error) when (error.IsDiskError() && !error.IsMissingFile())
        {
            throw new DamagedBlobException(error.Message);
        }
    }

    /// <summary>
    /// A chunk's checksum, which is never 0. It is seeded with the blob's id and the chunk's index, so misplaced data fails it.
    /// </summary>
    private ulong CheckOf(long index, ReadOnlySpan<byte> chunk) =>
        XxHash3.HashToUInt64(chunk[..Values.Fingerprint.StoredLength(chunk)], seed: (id << 32) + index) | 1;
}

/// <summary>A file in the disk tier. It is identified by its key, so renames and hard links do not affect it.</summary>
internal sealed class DiskEntry(InodeKey key, Blob blob)
{
    public InodeKey Key => key;

    public Blob Blob => blob;

    public long Size { get; init; }

    /// <summary>
    /// While the file still has this change time, the blob has its contents, and the edge need not ask the servers for a fingerprint.
    /// </summary>
    public long ChangeTimeNs { get; init; }

    public long Frequency
    {
        get;
        set => (blob.Frequency, field) = (blob.Frequency + value - field, value);
    }

    /// <summary>A TTL for this file that overrides the edge's, under close-to-open consistency.</summary>
    public TimeSpan? Ttl { get; set; }
}
