using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>Fetches contents from the servers. Only a few fetches run at a time, so that lease renewals never queue long behind them.</summary>
internal sealed class Wan(ClientCache cache)
{
    private const int MaxFetches = 4;

    private readonly Gate _bytes = new(MaxFetches * Limits.MaxIoBytes);

    // Background fetches get one slot fewer than there are, so that a waiting reader has room however many files are being filled.
    private readonly Gate _ahead = new(MaxFetches - 1);

    public long FetchedBytes { get; private set; }

    /// <summary>Returns exactly <paramref name="count"/> bytes, or null if the read failed or the file's epoch has changed since the call.</summary>
    public async Task<ReadOnlyMemory<byte>?> FetchAsync(CachedFile file, long offset, int count)
    {
        long epoch = file.Epoch;
        await _bytes.EnterAsync(count);
        var read = file.Epoch == epoch ? await AskAsync(file, new Read(file.Key, offset, count)) : null;
        FetchedBytes += read?.Bytes.Length ?? 0;
        _bytes.Leave(count);

        // A short read is a failure. A write-back that has landed without this edge knowing yet can lengthen the file, but never shorten it.
        return read?.Bytes.Length == count ? (ReadOnlyMemory<byte>?)read.Bytes : null;
    }

    /// <summary>Waits for a background slot, and then starts a fetch that no reader has asked for yet.</summary>
    public async Task<List<Task>> AheadAsync(Func<List<Task>> start)
    {
        await _ahead.EnterAsync(1);
        var started = start();
        cache.Node.Run(async () =>
        {
            await (started.FirstOrDefault() ?? Task.CompletedTask);
            _ahead.Leave(1);
        });
        return started;
    }

    /// <summary>Sends a read of the file. Returns null unless the answer describes the same state of the file as the cache does.</summary>
    public async Task<T?> AskAsync<T>(CachedFile file, Operation<T> operation)
        where T : class
    {
        long epoch = file.Epoch;
        var reply = FsReply.From(await cache.SendAsync(operation with { OwnLocks = file.OwnLocks }, file));
        if (reply.Errno != Errno.Ok || file.Epoch != epoch || !file.Serves(LockMode.S))
        {
            return null;
        }

        // Only under close-to-open can the file change while the edge has its lock.
        bool hasChanged = file.Pending?.Sent is null && reply.Attributes!.ChangeTimeNs != file.Stored!.ChangeTimeNs && cache.Locks.IsCloseToOpen;
        cache.Locks.GiveBack(file, hasChanged ? LockMode.None : LockMode.X);
        return hasChanged ? null : operation.ResultOf(reply).Value;
    }
}
