using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Verification;

/// <summary>
/// The production client in a simulated process, with or without a cache. Every answer is checked against the <see cref="History"/>: a change's
/// answer as it comes from the servers, and a read's answer as the cache gives it.
/// </summary>
internal sealed class SimClient : IUpstream
{
    // Slack on each deadline, because timers and callbacks take a little time of their own.
    private static readonly TimeSpan Grace = TimeSpan.FromMilliseconds(20);

    private readonly SimWorld _world;
    private readonly History _history;
    private readonly Dispatcher _dispatcher;

    // The start times of the calls to the servers that are in flight, oldest first.
    private readonly List<TimeSpan> _calls = [];
    private TimeSpan _troubledAt;

    // Mirrors the dispatcher's sequence number, which counts changes from 1 in the order of the calls.
    private long _changes;

    public SimClient(SimWorld world, History history, SimProcess process, IReadOnlyList<string> addresses, ClientOptions options, CacheOptions? cache)
    {
        (_world, _history, Process, _dispatcher) = (world, history, process, new Dispatcher(process.Node, addresses, options));
        Cache = new ClientCache(process.Node, this, cache ?? options.Cache);
        history.Logs.Add(Log = new LogHistory(world, history, Cache.Log, process.Machine));
    }

    public SimProcess Process { get; }

    public ClientCache Cache { get; }

    public LogHistory Log { get; }

    /// <summary>Whether the client logs changes where it can.</summary>
    public bool Logs => Cache.Options.Durability == Durability.Sync;

    /// <summary>Null unless the client's edge is close-to-open.</summary>
    public CloseToOpenSite? Site { get; set; }

    /// <summary>Whether the edge has told this client that the site is close-to-open. A real client waits for that answer when it connects.</summary>
    public bool KnowsItsSite => field = field || EndpointKind == EndpointKind.CloseToOpenEdge;

    /// <summary>
    /// The last time that the client was dead or paused, or had a slow or failed call. Up to then it may have missed renewals of its claims.
    /// </summary>
    public TimeSpan TroubledAt => !Process.IsAlive || Process.IsPaused || (_calls is [var oldest, ..] && IsSlow(oldest)) ? _world.Now
        : _troubledAt > Process.ResumedAt ? _troubledAt
        : Process.ResumedAt;

    /// <summary>How many calls have not ended.</summary>
    public int Open { get; private set; }

    public long Answered { get; private set; }

    public long TimedOut { get; private set; }

    public ulong ClientId => _dispatcher.ClientId;

    public TimeSpan Lease => _dispatcher.Lease;

    public EndpointKind EndpointKind => _dispatcher.EndpointKind;

    public string Address => _dispatcher.Address;

    public ulong StoreId => _dispatcher.StoreId;

    public bool IsPastEdges => _dispatcher.IsPastEdges;

    /// <summary>Whether the cache has been told that an edge has gone, after which it may drop the writes that it holds for that edge.</summary>
    public bool HasSeenEdgeGone { get; private set; }

    public EdgeState StateOf(string edge)
    {
        HasSeenEdgeGone |= _dispatcher.StateOf(edge) == EdgeState.Gone;
        return _dispatcher.StateOf(edge);
    }

    public string? HintFor(InodeKey key) => _dispatcher.HintFor(key);

    public void Learn(LockGrant grant) => _dispatcher.Learn(grant);

    /// <summary>An <see cref="FsReply"/>, or the <see cref="Failure"/> that the call ended with.</summary>
    public Task<Message> Send(Operation request) => Do(() => RunAsync(request));

    /// <paramref name="then"/> runs when the call has ended, whether or not it succeeded.
    public void Send(Operation request, Action then) => Do(async () =>
    {
        var answer = await RunAsync(request);
        then();
        return answer;
    });

    /// <summary>Sends an operator's request, whose answer is not checked.</summary>
    public Task<Message> Send(Message request) => Do(() => _dispatcher.CallAsync(request));

    /// <summary>Runs on the client's strand, and counts as an open call.</summary>
    public Task<T> Do<T>(Func<Task<T>> work)
    {
        var done = new TaskCompletionSource<T>();
        Open++;
        Process.Node.Spawn(async () =>
        {
            var result = await work();
            Open--;
            done.SetResult(result);
        });
        return done.Task;
    }

    public async Task<Result<T>> AskAsync<T>(Operation<T> operation)
        where T : class => operation.ResultOf(await RunAsync(operation));

    public async Task<Message> RunAsync(Operation request)
    {
        if (IsHeldWrite(request) && !Logs)
        {
            _history.NoteHeldWrite(request.Source.Start);
        }

        var (call, pauses) = (Site is null ? _history.Begin(request, Log) : _history.Begin(request, Site, Cache.IsOn), Process.Pauses);
        using var watchdog = Process.Node.NewTimer(() =>
        {
            if (Process.Pauses == pauses && !Cache.Options.IsHard)
            {
                _world.Violate($"invariant 6: {Words.For(request)} has outlived its deadline");
            }
        });
        watchdog.Change(Cache.Options.Timeout + (Cache.IsOn ? Cache.Options.FailoverTimeout : default) + Grace, Timeout.InfiniteTimeSpan);
        var answer = await Cache.RunAsync(request);

        // The reference follows the writes that are logged, but not those that are held in the usual way after all.
        Cache.WriteBack.Files.ToList().ForEach(file => _history.NoteHeldWrite(file.Key));
        (Answered, TimedOut) = answer is FsReply ? (Answered + 1, TimedOut) : (Answered, TimedOut + 1);
        if (answer is FsReply reply && !(request.IsChange && reply.Errno == Errno.Ok) && !ReportsLoss(request, reply))
        {
            _history.End(call, reply);
        }

        return answer;
    }

    async Task<Message> IUpstream.CallAsync(IRequest request, OutboundConnection? via)
    {
        _changes += request is Operation { IsChange: true } ? 1 : 0;
        if (request is Write written && IsHeldWrite(written))
        {
            _history.NoteHeldWrite(written.Source.Start);
        }

        var call = request switch
        {
            Operation { IsChange: true } change when !IsHeldWrite(change) => _history.Begin(change, ClientId, _changes, Log),
            Write { Then: { } changes } writeBack => _history.Begin(new SetAttr(writeBack.Source, changes), ClientId, _changes),
            GetLk test => _history.Begin(test),
            _ => null,
        };
        var began = _world.Now;
        _calls.Add(began);
        var answer = await _dispatcher.CallAsync(request, via);
        _calls.Remove(began);
        _troubledAt = IsSlow(began) || answer is Failure or FsReply { Errno: Errno.ENOSPC } ? _world.Now : _troubledAt;

        if (request is ApplyLog log && answer is FsReply { Errno: not (Errno.Ok or Errno.ENOSPC) } refusal)
        {
            CheckRefusal(log, refusal.Errno);
        }

        // No rule of Linux's explains why a write-back is refused.
        else if (call is not null && answer is FsReply reply && (reply.Errno == Errno.Ok || request is not Write { Then: not null }))
        {
            _history.End(call, reply);
            Site?.NoteAcknowledged(call.Operation, call.State);
        }

        return answer;
    }

    /// <summary>A sync gets these if its edge cannot reach the servers, or has lost held writes. A rename gets them for a lost log.</summary>
    private bool ReportsLoss(Operation request, FsReply reply) =>
        (request is Fsync && reply.Errno is Errno.EIO or Errno.ETIMEDOUT) || (request is Rename && reply.Errno == Errno.EIO && Logs);

    private void CheckRefusal(ApplyLog log, Errno errno)
    {
        if (errno is not (Errno.ENOLCK or Errno.ESTALE) || Cache.Inodes.Find(log.Source.Start)!.Session!.IsValid)
        {
            _world.Violate($"change log of {Process.Machine}: a write-back got {errno}, although it had its locks or was right");
        }
    }

    private bool IsHeldWrite(Operation request) => Cache.IsOn && request is Write;

    private bool IsSlow(TimeSpan began) => _world.Now - began > ClusterShape.Lease / 2;
}
