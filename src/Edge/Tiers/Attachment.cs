using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>
/// A file and its blob, under one lock. A draft is fetched from start to end, and a reader fetches what it needs ahead of
/// that; no chunk is fetched twice. The site's own writes are patched in as they land.
/// </summary>
/// <param name="cache">The edge's.</param>
/// <param name="tier">Seals the draft.</param>
/// <param name="wan">Fills it.</param>
/// <param name="file">Its lock is held for as long as this lasts.</param>
/// <param name="blob">Sealed, or a draft.</param>
/// <param name="fingerprint">What the servers gave for a draft that is being fetched.</param>
internal sealed class Attachment(ClientCache cache, DiskTier tier, Wan wan, CachedFile file, Blob blob, string? fingerprint)
{
    private const int Size = Limits.ChunkBytes;
    private const int ChunksPerFetch = Limits.MaxIoBytes / Size;
    private const int MaxPasses = 3;

    // A file that is still being written is not hashed after every write-back.
    private static readonly TimeSpan SealAfter = TimeSpan.FromSeconds(1);

    private readonly Dictionary<long, Task> _fetching = [];
    private string? _expected = fingerprint;
    private Task? _completing;
    private long _patches;
    private int _patchesOpen;
    private bool _isOver;

    public Blob Blob { get; private set; } = blob;

    private bool IsDraft => !_isOver && Blob is { IsDropped: false, Fingerprint: null };

    /// <summary>A write-back that is on its way may have got into what was fetched, and may yet fail.</summary>
    private bool IsAsStored => file.Serves(LockMode.S) && file.Pending?.Sent is null;

    public bool Has(long offset, int count) => ChunksOf(offset, count).All(Blob.Has);

    /// <summary>Null if it failed.</summary>
    public async Task<ReadOnlyMemory<byte>?> ReadAsync(long offset, int count)
    {
        // Behind any patch, whose chunks need no fetch.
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

    /// <summary>Fetches what a draft lacks, and seals it.</summary>
    public Task CompleteAsync() => _completing = _completing is { IsCompleted: false } ? _completing : FillAndSealAsync();

    /// <summary>Later reads wait for it. The file had <paramref name="sizeBefore"/> bytes, and so only zeros beyond.</summary>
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
        if (IsDraft)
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

    /// <summary>Starts what is missing of these chunks, and returns what they wait for.</summary>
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
        var (target, patches) = (Blob, _patches);
        if (IsDraft && await wan.FetchAsync(file, first * Size, (int)Math.Min(count * Size, target.Length - (first * Size))) is { } bytes)
        {
            using var adding = await target.Lock.TakeAsync(LockMode.SX);
            await (IsDraft && patches == _patches ? tier.Store.TryAsync(target, () => target.WriteAsync(first, bytes)) : Task.CompletedTask);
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

            // Of a file that has only its start here, and has been written to, there is no telling the fingerprint.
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
