using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>Connects a file to its blob in the disk tier, for as long as the edge holds the file's lock.</summary>
/// <remarks>
/// A blob that is not complete yet is a draft:
/// 1. The draft is fetched in the background, from start to end. A reader fetches the chunks that it needs ahead of that, and shares any
///    fetch in progress, so no chunk is fetched twice.
/// 2. The site's own writes are patched into the draft as their write-backs succeed.
/// 3. When the draft is complete and matches the stored file, it is sealed with its fingerprint.
///
/// If the disk refuses a fetched chunk, the draft stalls: it goes on serving the chunks that it has, and fetches no more.
/// </remarks>
/// <param name="cache">The edge's cache.</param>
/// <param name="tier">The disk tier, which seals the draft.</param>
/// <param name="wan">Fetches the draft's chunks.</param>
/// <param name="file">The file, whose lock is held for as long as this attachment lasts.</param>
/// <param name="blob">A sealed blob, or a draft.</param>
/// <param name="fingerprint">The servers' fingerprint of the file, if the draft is being fetched from scratch.</param>
internal sealed class Attachment(ClientCache cache, DiskTier tier, Wan wan, CachedFile file, Blob blob, string? fingerprint)
{
    private const int Size = Limits.ChunkBytes;
    private const int ChunksPerFetch = Limits.MaxIoBytes / Size;
    private const int MaxPasses = 3;

    // Sealing waits this long after the last patch, so that a file that is still being written is not hashed after every write-back.
    private static readonly TimeSpan SealAfter = TimeSpan.FromSeconds(1);

    // A reader that has paused for longer is taken to have gone.
    private static readonly TimeSpan LongestPause = TimeSpan.FromSeconds(10);

    private readonly Dictionary<long, Task> _fetching = [];
    private string? _expected = fingerprint;
    private Task? _completing;
    private long _patches;
    private int _patchesOpen;
    private long _awaitedBytes;
    private bool _isStalled;
    private bool _isOver;

    public Blob Blob { get; private set; } = blob;

    /// <summary>Whether the blob has gone, or will never be complete.</summary>
    public bool IsBroken => Blob.IsDropped || _isStalled;

    /// <summary>Whether a reader caused the blob's fetch, and has not yet read as much as the blob's length.</summary>
    public bool IsAwaited => _awaitedBytes > 0;

    private bool IsDraft => !_isOver && !IsBroken && Blob.Fingerprint is null;

    /// <summary>
    /// Whether the draft can be trusted to match the stored file. While a write-back is in flight it cannot: a fetch may have seen those
    /// writes, and the write-back may still fail.
    /// </summary>
    private bool IsAsStored => file.Serves(LockMode.S) && file.Pending?.Sent is null;

    public bool Has(long offset, int count) => ChunksOf(offset, count).All(Blob.Has);

    /// <summary>Notes that the blob is being fetched for a reader.</summary>
    public void ExpectReader() => (_awaitedBytes, Blob.AwaitedUntil) = (Blob.Length, cache.Node.In(LongestPause));

    /// <summary>Notes a read that has ended, whether or not the blob could serve it.</summary>
    public void CountRead(int count)
    {
        _awaitedBytes -= count;
        Blob.AwaitedUntil = IsAwaited ? cache.Node.In(LongestPause) : null;
    }

    /// <summary>Reads from the blob, and first fetches any missing chunks. Returns null if a fetch or the disk failed.</summary>
    public async Task<ReadOnlyMemory<byte>?> ReadAsync(long offset, int count)
    {
        // Wait for any queued patch first, since the chunks that it writes need no fetch.
        (await Blob.Lock.TakeAsync(LockMode.S)).Dispose();
        foreach (var fetch in Fetch(ChunksOf(offset, count)))
        {
            await fetch;
        }

        var (source, first) = (Blob, offset / Size);
        using var reading = await source.Lock.TakeAsync(LockMode.S);
        ReadOnlyMemory<byte>? bytes = null;
        if (!source.IsDropped && ChunksOf(offset, count).All(source.Has))
        {
            await tier.Store.TryAsync(source, async () =>
                bytes = (await source.ReadAsync(first, ChunksOf(offset, count).Count())).AsMemory((int)(offset - (first * Size)), count));
        }

        return bytes;
    }

    /// <summary>Fetches the chunks that a draft lacks, and seals the draft.</summary>
    public Task CompleteAsync() => _completing = _completing is { IsCompleted: false } ? _completing : FillAndSealAsync();

    /// <summary>
    /// Applies the site's writes to the blob. Later reads wait for the patch. The file had <paramref name="sizeBefore"/> bytes, so chunks
    /// beyond that size start as zeros and need no fetch.
    /// </summary>
    public void Patch(long sizeBefore, Overlay written)
    {
        var (target, turn, patch) = (Blob, Blob.Lock.TakeAsync(LockMode.X), ++_patches);
        (_expected, _patchesOpen) = (null, _patchesOpen + 1);
        cache.Node.Run(async () =>
        {
            using (await turn)
            {
                await tier.Store.TryAsync(target, () => ApplyAsync(target, sizeBefore, written));
            }

            _patchesOpen--;
            await cache.Node.Delay(SealAfter);
            await (patch == _patches && IsDraft ? CompleteAsync() : Task.CompletedTask);
        });
    }

    public void End()
    {
        if (!_isOver && Blob.Fingerprint is null)
        {
            tier.Store.Drop(Blob);
        }

        _isOver = true;
    }

    private static IEnumerable<long> ChunksOf(long offset, int count) =>
        Enumerable.Range(0, (int)(((offset + count - 1) / Size) - (offset / Size) + 1)).Select(i => (offset / Size) + i);

    private static async Task ApplyAsync(Blob target, long sizeBefore, Overlay written)
    {
        foreach (var (index, extents) in written.Chunks.TakeWhile(chunk => !target.IsDropped && chunk.Index < target.Chunks))
        {
            if (target.Has(index) || index * Size >= sizeBefore || extents is [{ Bytes.Length: Size }])
            {
                byte[] bytes = target.Has(index) ? await target.ReadAsync(index, 1) : new byte[Size];
                written.CopyTo(index * Size, bytes);
                await target.WriteAsync(index, bytes.AsMemory(0, (int)Math.Min(Size, target.Length - (index * Size))));
            }
        }
    }

    /// <summary>Starts fetching those of the chunks that are missing, and returns the fetches to wait for.</summary>
    private List<Task> Fetch(IEnumerable<long> chunks)
    {
        List<Task> awaited = [];
        foreach (long index in chunks.Where(index => IsDraft && !Blob.Has(index)))
        {
            if (!_fetching.ContainsKey(index))
            {
                var run = Enumerable.Range(0, ChunksPerFetch).Select(i => index + i)
                    .TakeWhile(next => next < Blob.Chunks && !Blob.Has(next) && !_fetching.ContainsKey(next)).ToList();
                var done = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
                run.ForEach(next => _fetching.Add(next, done.Task));
                cache.Node.Spawn(async () =>
                {
                    await FetchAsync(index, run.Count);
                    run.ForEach(next => _fetching.Remove(next));
                    done.SetResult();
                });
            }

            awaited.Add(_fetching[index]);
        }

        return awaited;
    }

    private async Task FetchAsync(long first, int count)
    {
        using var inUse = cache.Inodes.Use(file.Key);

        // Wait until the draft has its space on the disk. If it gets none, it is dropped and nothing is fetched.
        (await Blob.Lock.TakeAsync(LockMode.S)).Dispose();
        var (target, patches) = (Blob, _patches);
        if (IsDraft && await wan.FetchAsync(file, first * Size, (int)Math.Min(count * Size, target.Length - (first * Size))) is { } bytes)
        {
            using var adding = await target.Lock.TakeAsync(LockMode.SX);
            // Discard the bytes if a patch was made during the fetch. They may be older than the patch, and would overwrite it.
            if (IsDraft && patches == _patches && !await tier.Store.TryAsync(target, () => target.WriteAsync(first, bytes), onlyAdds: true))
            {
                _isStalled = true;
            }
        }
    }

    private async Task FillAndSealAsync()
    {
        for (int pass = 0; pass < MaxPasses && IsDraft; pass++)
        {
            List<Task> fetches = [];
            for (long index = 0; index < Blob.Chunks && IsDraft; index++)
            {
                fetches.RemoveAll(fetch => fetch.IsCompleted);
                fetches.AddRange(Blob.Has(index) || _fetching.ContainsKey(index) ? Fetch([index]) : await wan.AheadAsync(() => Fetch([index])));
            }

            foreach (var fetch in fetches)
            {
                await fetch;
            }

            // A patched draft must be hashed to get its fingerprint. That is impossible if it holds only the start of the file, so such a
            // draft is never sealed.
            long patches = _patches;
            if (IsDraft && _patchesOpen == 0 && Enumerable.Range(0, Blob.Chunks).All(index => Blob.Has(index))
                && (_expected ?? (Blob.Length == file.Stored!.Size ? await HashAsync(Blob) : null)) is { } found
                && IsDraft && patches == _patches && IsAsStored)
            {
                Blob = tier.Seal(file, Blob, found);
            }
        }
    }

    private async Task<string?> HashAsync(Blob draft)
    {
        using var hash = new Fingerprint(draft.Length);
        for (var (first, patches) = (0, _patches); first < draft.Chunks; first += ChunksPerFetch)
        {
            using var reading = await draft.Lock.TakeAsync(LockMode.S);
            if (!IsDraft || patches != _patches || !await tier.Store.TryAsync(draft, async () =>
            {
                byte[] bytes = await draft.ReadAsync(first, Math.Min(ChunksPerFetch, draft.Chunks - first));
                new Extent((long)first * Size, bytes).ByChunk().ToList().ForEach(chunk => hash.AddChunk(chunk.Index, chunk.Part.Bytes.Span));
            }))
            {
                return null;
            }
        }

        return Convert.ToHexStringLower(hash.Finish());
    }
}
