using System.Runtime.InteropServices;
using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>Where a cache keeps clean contents, which the servers have too. A client keeps them in chunks, and an edge in tiers.</summary>
internal interface ICleanContents
{
    /// <summary>Reads a file whose lock is usable now. The reply includes held writes. Null means that the caller must ask the servers.</summary>
    ValueTask<Message?> ReadAsync(CachedFile file, Read read);

    /// <summary>Applies a write-back that has landed. <paramref name="before"/> is the file as it was before that write-back.</summary>
    void Patch(CachedFile file, InodeAttributes before, Overlay written);

    /// <summary>Forgets the file's contents, because its lock has gone or its contents have changed.</summary>
    void Drop(CachedFile file);
}

/// <summary>A client's clean contents: one LRU of immutable chunks. It reads ahead of a sequential reader.</summary>
internal sealed class ChunkCache(ClientCache cache) : ICleanContents
{
    private const int Size = Limits.ChunkBytes;
    private const int ChunksPerFetch = Limits.MaxIoBytes / Size;
    private const int BytesPerChunk = 160;
    private const int MaxTries = 3;

    private readonly Dictionary<CachedFile, FileChunks> _files = [];
    private readonly LinkedList<Chunk> _oldestFirst = new();
    private readonly int _chunksAhead = (int)Math.Min(4 * ChunksPerFetch, cache.Options.CleanBytes / Size / 16);

    public long Bytes { get; private set; }

    public async ValueTask<Message?> ReadAsync(CachedFile file, Read read)
    {
        long offset = read.Offset;
        for (int tries = 0; tries < MaxTries && file.Serves(LockMode.S); tries++)
        {
            var (chunks, attributes) = (Of(file), file.Attributes);
            int count = (int)Math.Clamp(attributes.Size - offset, 0, read.Length);
            var (first, end) = (offset / Size, count == 0 ? offset / Size : Math.Min(ChunksIn(offset + count), ChunksIn(file.Stored!.Size)));
            bool goesOn = offset > 0 && Math.Abs(offset - chunks.NextOffset) <= Limits.MaxIoBytes && end > first;
            var fetches = Fetch(file, chunks, first, end, ahead: goesOn ? _chunksAhead : 0);
            if (fetches.Count == 0)
            {
                chunks.NextOffset = offset + count;
                return read.Reply(new FileBytes(attributes, Assemble(file, chunks, offset, count)));
            }

            foreach (var fetch in fetches)
            {
                if (await fetch is Failure failure)
                {
                    return failure;
                }
            }
        }

        return null;
    }

    public void Patch(CachedFile file, InodeAttributes before, Overlay written)
    {
        foreach (var (index, extents) in written.Chunks)
        {
            var (chunks, start) = (Of(file), index * Size);
            var old = chunks.Cached.GetValueOrDefault(index)?.Value.Bytes;
            if (old is not null || start >= before.Size || extents is [{ Bytes.Length: Size }])
            {
                byte[] bytes = new byte[Math.Max(old?.Length ?? 0, extents[^1].End - start)];
                old?.CopyTo(bytes, 0);
                written.CopyTo(start, bytes);
                Put(chunks, index, bytes);
            }
        }
    }

    public void Drop(CachedFile file)
    {
        if (_files.Remove(file, out var chunks))
        {
            chunks.Cached.Values.ToList().ForEach(Remove);
        }
    }

    private static long ChunksIn(long bytes) => (bytes + Size - 1) / Size;

    private FileChunks Of(CachedFile file) => CollectionsMarshal.GetValueRefOrAddDefault(_files, file, out _) ??= new FileChunks();

    /// <summary>
    /// Starts to fetch the missing chunks from <paramref name="first"/> up to <paramref name="end"/>, and <paramref name="ahead"/> more.
    /// Returns the fetches that the reader must wait for.
    /// </summary>
    private List<Task<Message>> Fetch(CachedFile file, FileChunks chunks, long first, long end, int ahead)
    {
        List<Task<Message>> awaited = [];
        long size = ChunksIn(file.Stored!.Size), horizon = ahead == 0 ? end : size;
        for (long index = first; index < Math.Min(end + ahead, size); index++)
        {
            if (IsMissing(index))
            {
                int count = Enumerable.Range(0, ChunksPerFetch).TakeWhile(i => index + i < horizon && IsMissing(index + i)).Count();
                _ = FetchAsync(file, chunks, index, count);
            }

            if (index < end && chunks.Fetching.TryGetValue(index, out var fetch))
            {
                awaited.Add(fetch);
            }
        }

        return awaited;

        bool IsMissing(long index) => !chunks.Cached.ContainsKey(index) && !chunks.Fetching.ContainsKey(index);
    }

    private async Task FetchAsync(CachedFile file, FileChunks chunks, long first, int count)
    {
        var (done, epoch) = (new TaskCompletionSource<Message>(TaskCreationOptions.RunContinuationsAsynchronously), file.Epoch);
        for (int i = 0; i < count; i++)
        {
            chunks.Fetching.Add(first + i, done.Task);
        }

        var read = new Read(file.Key, first * Size, count * Size) { OwnLocks = file.OwnLocks };
        var answer = await cache.SendPastLogAsync(read, file);
        var fetched = read.ResultOf(answer).Value;
        for (int i = 0; i < count; i++)
        {
            chunks.Fetching.Remove(first + i);
            if (fetched is not null && file.Epoch == epoch)
            {
                Put(chunks, first + i, new Extent(0, fetched.Bytes).Within(i * Size, (i + 1) * Size).Bytes.ToArray());
            }
        }

        done.SetResult(answer);
    }

    private ReadOnlyMemory<byte> Assemble(CachedFile file, FileChunks chunks, long offset, int count)
    {
        byte[]? bytes = null;
        for (long index = offset / Size; index < ChunksIn(offset + count); index++)
        {
            if (chunks.Cached.TryGetValue(index, out var chunk))
            {
                _oldestFirst.Remove(chunk);
                _oldestFirst.AddLast(chunk);
                var part = new Extent(index * Size, chunk.Value.Bytes).Within(offset, offset + count);
                if (part.Bytes.Length == count && file is { Pending: null, Logged: null })
                {
                    return part.Bytes;
                }

                part.CopyTo(offset, bytes ??= new byte[count]);
            }
        }

        bytes ??= new byte[count];
        file.Pending?.CopyTo(offset, bytes);
        file.Logged?.CopyTo(offset, bytes);
        return bytes;
    }

    private void Put(FileChunks chunks, long index, byte[] bytes)
    {
        if (chunks.Cached.TryGetValue(index, out var old))
        {
            Remove(old);
        }

        chunks.Cached.Add(index, _oldestFirst.AddLast(new Chunk(chunks, index, bytes)));
        Bytes += BytesPerChunk + bytes.Length;
        while (Bytes > cache.Options.CleanBytes)
        {
            Remove(_oldestFirst.First!);
        }
    }

    private void Remove(LinkedListNode<Chunk> chunk)
    {
        _oldestFirst.Remove(chunk);
        chunk.Value.Owner.Cached.Remove(chunk.Value.Index);
        Bytes -= BytesPerChunk + chunk.Value.Bytes.Length;
    }

    /// <summary>A chunk may be short. The rest of it is zeros.</summary>
    private sealed record Chunk(FileChunks Owner, long Index, byte[] Bytes);

    private sealed class FileChunks
    {
        public Dictionary<long, LinkedListNode<Chunk>> Cached { get; } = [];

        public Dictionary<long, Task<Message>> Fetching { get; } = [];

        public long NextOffset { get; set; }
    }
}
