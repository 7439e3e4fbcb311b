using System.Diagnostics.CodeAnalysis;
using System.Runtime.InteropServices;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Client;

/// <summary>Sends the requests of a write-back, a few at a time, and retries each until it is answered, however long that takes.</summary>
/// <remarks>
/// That is safe because every try of a request has the same <see cref="ChangeId"/>, and a file's next write-back starts only after the answer:
/// 1. A try times out, while a copy of it is still in the network.
/// 2. A later try is applied. The client writes newer bytes to the same place, and writes those back.
/// 3. The late copy arrives. Its number has a receipt, or is below the client's floor, so it is refused.
///
/// The sender gives up in only two cases: the cache is closing, or a call is waiting for writes that only a dead edge could take.
/// </remarks>
[SuppressMessage("Design", "CA1001", Justification = "The source has no timer and no wait handle, so there is nothing to dispose of.")]
internal sealed class WriteBackSender(ClientCache cache)
{
    // More bytes in flight would only delay the lease's renewals, which queue behind them on a slow link.
    private const int MaxBytesInFlight = 4 * Limits.MaxIoBytes;

    // For each edge, and under "" for the servers. They are apart so that a dead edge holds up nobody else's writes.
    private readonly Dictionary<string, long> _bytesInFlight = [];
    private readonly Signal _landed = new();
    private readonly CancellationTokenSource _givenUp = new();
    private long _landedAt = cache.Node.Clock.GetTimestamp();
    private IDisposable? _closing;

    /// <summary>Cancelled when a cache that is closing has waited long enough for the servers.</summary>
    public CancellationToken GivenUp => _givenUp.Token;

    /// <summary>How many writers are waiting for memory.</summary>
    public int RoomWaiters { get; set; }

    public TimeSpan SinceLanding => cache.Node.Clock.GetElapsedTime(_landedAt);

    /// <summary>From now on the sender gives up once no write-back has landed for the cache's timeout.</summary>
    public void BeginClosing() => _closing ??= OnStall(GiveUp);

    /// <summary>Ends every write-back, and all use of the servers: a request or a lock could pass writes that have not been sent.</summary>
    public void GiveUp()
    {
        _givenUp.Cancel();
        cache.Node.Run(cache.Locks.CloseAsync);
    }

    /// <summary>
    /// Calls back once no write-back has landed for the cache's timeout, counted from now at the earliest, unless disposed of first.
    /// </summary>
    public IDisposable OnStall(Action stalled)
    {
        ITimer timer = null!;
        timer = cache.Node.NewTimer(() =>
        {
            if (cache.Options.Timeout - SinceLanding is var left && left > TimeSpan.Zero)
            {
                timer.Change(left + TimeSpan.FromMilliseconds(1), Timeout.InfiniteTimeSpan);
            }
            else
            {
                stalled();
            }
        });
        timer.Change(cache.Options.Timeout, Timeout.InfiniteTimeSpan);
        return timer;
    }

    /// <summary>Runs a wait for write-backs, and cancels it once none has landed for the cache's timeout, unless the cache is hard.</summary>
    public async ValueTask<bool> UnlessStalledAsync(Func<CancellationToken, ValueTask<bool>> wait, CancellationToken abandoned)
    {
        var source = new CancellationTokenSource();
        using var registration = abandoned.Register(source.Cancel);
        using var watch = cache.Options.IsHard ? null : OnStall(source.Cancel);
        return await wait(source.Token);
    }

    /// <summary>Sends a slice, and returns each request's result. It starts no more requests once one has been refused.</summary>
    public async Task<List<Result<Written>>> SendAsync(CachedFile file, WriteGrant writer, Write write, Overlay slice, bool endsGrant)
    {
        var parts = slice.InRequests().ConvertAll(extents => write with { Extents = extents });
        List<Task<Result<Written>>> calls = [];
        foreach (var part in parts.SkipLast(endsGrant ? 1 : 0).TakeWhile(_ => !calls.Exists(HasFailed)))
        {
            await WaitForTurnAsync(writer);
            calls.Add(CallAsync(file, writer, part));
        }

        foreach (var call in calls)
        {
            await call;
        }

        if (endsGrant && !calls.Exists(HasFailed))
        {
            await WaitForTurnAsync(writer);
            calls.Add(CallAsync(file, writer, parts[^1] with { IsLast = true }));
            await calls[^1];
        }

        return calls.ConvertAll(call => call.Result);

        static bool HasFailed(Task<Result<Written>> call) => call.IsCompleted && call.Result.Errno != Errno.Ok;
    }

    /// <summary>
    /// Sends one request under the grant. If the sender gives up, the errno is ETIMEDOUT for closing, and EHOSTUNREACH for a dead edge.
    /// </summary>
    public async Task<Result<Written>> CallAsync(CachedFile file, WriteGrant writer, Write part)
    {
        int bytes = part.Extents.Sum(extent => extent.Bytes.Length);
        BytesInFlight(writer) += bytes;
        var policy = new RetryPolicy { Abandoned = GivenUp, OnlyAt = writer.Edge, KeepsTrying = () => !IsHopeless(file, writer) };
        var answer = await CallAsync(part with { Grant = writer.Number, Id = writer.Numbering?.Next() ?? default, Retries = policy }, file);
        BytesInFlight(writer) -= bytes;
        _landed.Pulse();
        return answer is Failure { IsFinal: false } && !GivenUp.IsCancellationRequested ? new(Errno.EHOSTUNREACH, null) : part.ResultOf(answer);
    }

    /// <summary>Sends a part of the change log, under the lock session of <paramref name="file"/>. Any server can take it.</summary>
    public async Task<FsReply> CallAsync(CachedFile file, ApplyLog log) =>
        FsReply.From(await CallAsync(log with { Retries = new RetryPolicy { Abandoned = GivenUp, KeepsTrying = () => true } }, file));

    private async Task<Message> CallAsync(Operation writeBack, CachedFile file)
    {
        var call = cache.SendPastLogAsync(writeBack, file);
        var answer = await call.UnlessAbandoned(GivenUp) ? call.Result : ClientCache.NoAnswer;
        _landedAt = answer is FsReply ? cache.Node.Clock.GetTimestamp() : _landedAt;
        return answer;
    }

    private ref long BytesInFlight(WriteGrant writer) => ref CollectionsMarshal.GetValueRefOrAddDefault(_bytesInFlight, writer.Edge ?? "", out _);

    private async ValueTask WaitForTurnAsync(WriteGrant writer)
    {
        // Writes that wait behind those for a dead edge must get to find out that it is dead.
        while (BytesInFlight(writer) >= MaxBytesInFlight && !IsGone(writer))
        {
            await (writer.Edge is null ? _landed.Next : LandedOrLeaseAsync());
        }
    }

    private async Task LandedOrLeaseAsync()
    {
        using var timer = cache.Node.NewTimer(_landed.Pulse);
        timer.Change(cache.Upstream.Lease, Timeout.InfiniteTimeSpan);
        await _landed.Next;
    }

    private bool IsGone(WriteGrant writer) => writer.Edge is { } edge && cache.Upstream.StateOf(edge) == EdgeState.Gone;

    /// <summary>Writes for an edge that has gone are kept until they are in a call's way. An empty write-back is not worth keeping.</summary>
    private bool IsHopeless(CachedFile file, WriteGrant writer) =>
        IsGone(writer) && (file.Pending is null or { Bytes: 0 } || (!cache.Options.IsHard && (file.Pending.IsAwaited || RoomWaiters > 0)));
}
