using System.IO.Hashing;
using System.Runtime.InteropServices;
using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>
/// Contents on disk, as a plain file with a check for each chunk. It begins as one file's draft, which is filled and
/// patched under that file's lock. Once it is whole it is sealed with its fingerprint, and any file may share it.
/// </summary>
internal sealed class Blob(long id, string path)
{
    private const int Size = Limits.ChunkBytes;

    public long Id => id;

    /// <summary>Of the start of the file that it holds, or is to hold.</summary>
    public long Length { get; set; }

    /// <summary>Of the whole file, in hexadecimal. Null for a draft.</summary>
    public string? Fingerprint { get; set; }

    /// <summary>By chunk, with 0 for one that it lacks. A sealed blob's stay in the index until it is read.</summary>
    public List<ulong>? Checks { get; set; }

    public HashSet<DiskEntry> Entries { get; } = [];

    /// <summary>The sum of its entries'.</summary>
    public long Frequency { get; set; }

    public EntryLock Lock { get; } = new();

    public bool IsDropped { get; set; }

    public int Chunks => (int)((Length + Size - 1) / Size);

    public bool Has(long index) => index < Checks!.Count && Checks[(int)index] != 0;

    /// <summary>Whole chunks, with zeros beyond the end.</summary>
    /// <exception cref="IOException">It cannot be read, or is damaged.</exception>
    public Task<byte[]> ReadAsync(long first, int count)
    {
        ulong[] checks = [.. Checks!.Slice((int)first, count)];
        return Task.Run(() =>
        {
            using var file = File.OpenHandle(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite | FileShare.Delete);
            byte[] bytes = new byte[count * Size];
            for (int done = 0, read = 1; done < bytes.Length && read > 0; done += read)
            {
                read = RandomAccess.Read(file, bytes.AsSpan(done), (first * Size) + done);
            }

            return checks.Index().All(check => check.Item == CheckOf(first + check.Index, bytes.AsSpan(check.Index * Size, Size)))
                ? bytes
                : throw new IOException("its contents have changed on disk");
        });
    }

    /// <summary>Whole chunks, but for the end of the file. It does not sync: after a crash the checks tell what was lost.</summary>
    /// <exception cref="IOException">It cannot be written.</exception>
    public async Task WriteAsync(long first, ReadOnlyMemory<byte> bytes)
    {
        var checks = await Task.Run(() =>
        {
            using var file = File.OpenHandle(path, FileMode.OpenOrCreate, FileAccess.Write, FileShare.ReadWrite | FileShare.Delete);
            RandomAccess.Write(file, bytes.Span, first * Size);
            return new Extent(first * Size, bytes).ByChunk().Select(chunk => CheckOf(chunk.Index, chunk.Part.Bytes.Span)).ToList();
        });
        Checks!.AddRange(Enumerable.Repeat(0UL, Math.Max((int)first + checks.Count - Checks.Count, 0)));
        checks.CopyTo(CollectionsMarshal.AsSpan(Checks)[(int)first..]);
    }

    public void Delete() => File.Delete(path);

    /// <summary>It covers the chunk's place too, and is never 0.</summary>
    private ulong CheckOf(long index, ReadOnlySpan<byte> chunk) =>
        XxHash3.HashToUInt64(chunk[..Values.Fingerprint.StoredLength(chunk)], seed: (id << 32) + index) | 1;
}

/// <summary>A file that the disk tier has. It is known by its key, which renames and hard links do not disturb.</summary>
internal sealed class DiskEntry(InodeKey key, Blob blob)
{
    public InodeKey Key => key;

    public Blob Blob => blob;

    public long Size { get; init; }

    /// <summary>While the file still has this change time, it has the blob's contents, and nobody need be asked.</summary>
    public long ChangeTimeNs { get; init; }

    public long Frequency
    {
        get;
        set => (blob.Frequency, field) = (blob.Frequency + value - field, value);
    }

    /// <summary>Its own, in place of the edge's, for close-to-open consistency.</summary>
    public TimeSpan? Ttl { get; set; }
}
