using Bwmms.Client;
using Bwmms.Coherence;
using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>An edge's clean contents. A read tries small files in memory, then whole files on disk, then the servers.</summary>
/// <remarks>
/// A tier returns the bytes as the servers have them. They are used only if <see cref="CachedFile.Epoch"/> has not changed meanwhile, and held
/// writes are then laid over them. Held writes are in neither tier, so no eviction can lose them.
/// </remarks>
internal sealed class Tiers : ICleanContents
{
    private const int MaxTries = 3;

    private readonly ClientCache _cache;

    public Tiers(ClientCache cache, EdgeOptions options, BlobStore? store)
    {
        (_cache, Wan) = (cache, new Wan(cache));
        Disk = store is null ? null : new DiskTier(cache, options, store, Wan);
        Memory = new MemoryTier(options, ReadBelowMemoryAsync);
    }

    public MemoryTier Memory { get; }

    public DiskTier? Disk { get; }

    public Wan Wan { get; }

    public async ValueTask<Message?> ReadAsync(CachedFile file, Read read)
    {
        var (offset, length) = (read.Offset, read.Length);
        Disk?.CountRead(file, offset);
        for (int tries = 0; tries < MaxTries && file.Serves(LockMode.S); tries++)
        {
            var (epoch, count) = (file.Epoch, (int)Math.Clamp(file.Stored!.Size - offset, 0, length));
            ReadOnlyMemory<byte>? stored = count == 0 ? ReadOnlyMemory<byte>.Empty
                : Memory.Takes(file) ? await Memory.ReadAsync(file, offset, count)
                : await ReadBelowMemoryAsync(file, offset, count);
            if (stored is { } bytes && file.Epoch == epoch && file.Serves(LockMode.S))
            {
                return read.Reply(new FileBytes(file.Attributes, WithPending(file, offset, length, bytes)));
            }
        }

        return null;
    }

    public void Patch(CachedFile file, InodeAttributes before, Overlay written)
    {
        Memory.Patch(file, before, written);
        Disk?.Patch(file, before, written);
    }

    public void Drop(CachedFile file)
    {
        Memory.Drop(file);
        Disk?.Detach(file);
    }

    /// <summary>Asks the servers for the file's fingerprint and attributes, and drops whatever is cached that no longer matches.</summary>
    public async Task<Message> RevalidateAsync(InodeKey key)
    {
        using var file = _cache.Inodes.Use(key);
        var question = new GetFingerprint(key);
        var answer = await _cache.PassAsync(file, question);
        if (answer is FsReply reply)
        {
            bool isWrong = question.ResultOf(reply).Value is { } found && Disk?.Check(file, found.File, found.Hash.ToArray()) == false;
            _cache.Locks.GiveBack(file, isWrong || reply.Attributes?.ChangeTimeNs != file.Stored?.ChangeTimeNs ? LockMode.None : LockMode.X);
            await LockHolder.SettleAsync(file);
        }

        return answer;
    }

    public void Close() => Disk?.Close();

    private static ReadOnlyMemory<byte> WithPending(CachedFile file, long offset, int length, ReadOnlyMemory<byte> stored)
    {
        if (file.Pending is null)
        {
            return stored;
        }

        byte[] bytes = new byte[Math.Clamp(file.Attributes.Size - offset, 0, length)];
        stored.CopyTo(bytes);
        file.Pending.CopyTo(offset, bytes);
        return bytes;
    }

    private async Task<ReadOnlyMemory<byte>?> ReadBelowMemoryAsync(CachedFile file, long offset, int count)
    {
        long epoch = file.Epoch;
        var cached = Disk is null ? null : await Disk.ReadAsync(file, offset, count);
        return cached ?? (file.Epoch == epoch ? await Wan.FetchAsync(file, offset, count) : null);
    }
}
