using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>Fetches contents from the servers, a few requests at a time, so that no lease's renewal waits long behind them.</summary>
internal sealed class Wan(ClientCache cache)
{
    private const int MaxFetches = 4;

    private readonly Gate _bytes = new(MaxFetches * Limits.MaxIoBytes);

    // However many files are being filled, there is room for a reader who waits.
    private readonly Gate _ahead = new(MaxFetches - 1);

    public long FetchedBytes { get; private set; }

    /// <summary>Exactly that many bytes, or null if it failed or anything has happened to the file since the call.</summary>
    public async Task<ReadOnlyMemory<byte>?> FetchAsync(CachedFile file, long offset, int count)
    {
        long epoch = file.Epoch;
        await _bytes.EnterAsync(count);
        var read = file.Epoch == epoch ? await AskAsync(file, new Read(file.Key, offset, count)) : null;
        FetchedBytes += read?.Bytes.Length ?? 0;
        _bytes.Leave(count);

        // A write-back that has landed, and is not yet known to have, can make it longer but never shorter.
        return read?.Bytes.Length == count ? (ReadOnlyMemory<byte>?)read.Bytes : null;
    }

    /// <summary>Starts a fetch that nobody has asked for yet, when it is its turn.</summary>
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

    /// <summary>Null unless the answer is about the file as it is cached.</summary>
    public async Task<T?> AskAsync<T>(CachedFile file, Operation<T> operation)
        where T : class
    {
        long epoch = file.Epoch;
        var reply = FsReply.From(await cache.SendAsync(operation with { OwnLocks = file.OwnLocks }, file));
        if (reply.Errno != Errno.Ok || file.Epoch != epoch || !file.Serves(LockMode.S))
        {
            return null;
        }

        // Only a close-to-open lock can be wrong.
        bool hasChanged = file.Pending?.Sent is null && reply.Attributes!.ChangeTimeNs != file.Stored!.ChangeTimeNs && cache.Locks.IsCloseToOpen;
        cache.Locks.GiveBack(file, hasChanged ? LockMode.None : LockMode.X);
        return hasChanged ? null : operation.ResultOf(reply).Value;
    }
}
