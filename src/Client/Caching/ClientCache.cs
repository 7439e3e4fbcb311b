using Bwmms.Coherence;
using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Client;

/// <summary>
/// A client's cache. It answers operations as a server would, from what it has cached under locks. Everything here runs on the client's strand.
/// </summary>
/// <remarks>
/// 1. <see cref="WalkAsync"/> resolves the operation's paths, with an S lock on each directory.
/// 2. <see cref="CachedReads"/> serves a read, under an S lock.
/// 3. <see cref="Client.WriteBack"/> holds a write, under an X lock, and sends it later.
/// 4. <see cref="OwnChanges"/> sends every other change at once, and updates the cache from the reply.
/// 5. With <see cref="Durability.Sync"/>, <see cref="HeldChanges"/> comes before 3 and 4, and logs most changes under X locks.
///
/// A lock is only an optimization. If the cache lacks one, it sends the operation to the servers unchanged, which is always correct.
/// </remarks>
internal sealed class ClientCache
{
    private readonly OwnChanges _changes;
    private readonly HeldChanges? _heldChanges;

    // For the next operation. One that is answered at once leaves them unused, so a cache hit allocates neither.
    private (CancellationTokenSource Source, RetryPolicy Policy)? _spare;
    private long _asked;
    private long _hits;
    private long _sent;
    private long _waits;

    public ClientCache(Node node, IUpstream upstream, CacheOptions options, LockHolder? locks = null)
    {
        (Node, Upstream, Options) = (node, upstream, options);
        Locks = locks ?? new LockHolder(node, upstream, options.FailoverTimeout);
        Paths = options.KnowsPaths ? new KnownPaths() : null;
        Retries = IsOn ? new RetryPolicy { JudgeWriter = JudgeWriterAsync, KeepsTrying = options.IsHard ? () => true : null } : RetryPolicy.Usual;
        Inodes = new CachedInodes(this);
        Contents = new ChunkCache(this);
        WriteBack = new WriteBack(this);
        Syncs = new Syncs(this);
        Locks.OnDurableAck = ack => Syncs.Durable.Add(ack.WriteVerifier);
        Locks.Offered = key => Dependents?.WantsNewFile(key) == false ? null : Inodes.Enter(key);
        OpenFiles = new OpenFiles(this);
        (Reads, _changes, Log) = (new CachedReads(this), new OwnChanges(this), new ChangeLog(this));
        _heldChanges = IsOn && options.Durability == Durability.Sync ? new HeldChanges(this) : null;
        if (IsOn)
        {
            node.Spawn(KeepHouseAsync);
        }
    }

    public static Failure NoAnswer { get; } = new(FailureCode.TimedOut, "no answer in time");

    public Node Node { get; }

    /// <summary>How the cache's requests are retried, unless they have a policy of their own.</summary>
    public RetryPolicy Retries { get; }

    public KnownPaths? Paths { get; }

    public IUpstream Upstream { get; }

    public CacheOptions Options { get; }

    public LockHolder Locks { get; }

    public CachedInodes Inodes { get; }

    public ICleanContents Contents { get; set; }

    public CachedReads Reads { get; }

    public WriteBack WriteBack { get; }

    public ChangeLog Log { get; }

    public Syncs Syncs { get; }

    public OpenFiles OpenFiles { get; }

    public IDependents? Dependents { get; set; }

    public bool IsOn => Options.Bytes > 0;

    public CacheCounts Counts => new(_asked, _hits, _sent, Locks.Sent);

    /// <summary>
    /// Returns an <see cref="FsReply"/>, or a <see cref="Failure"/> at the deadline. The cache may keep the operation's buffers, so the caller
    /// must not change them. Once the call is <paramref name="abandoned"/>, which must happen on the strand, no more of it is sent.
    /// </summary>
    public ValueTask<Message> RunAsync(Operation operation, CancellationToken abandoned = default)
    {
        if (operation.CheckFromClient() is not Errno.Ok and var refused)
        {
            return new(new FsReply(refused));
        }

        _asked++;
        if (!IsOn)
        {
            return new(SendAsync(operation, at: null));
        }

        var (source, policy) = _spare ?? NewSpare();
        _spare = null;
        var answer = ResolveAsync(operation with { Retries = policy });
        if (!answer.IsCompleted)
        {
            return new(WithinDeadline(answer, source, abandoned));
        }

        (_hits, _spare) = (_hits + 1, (source, policy));
        return answer;
    }

    /// <summary>As <see cref="RunAsync"/>, for a caller that wants the result.</summary>
    public async ValueTask<Result<T>> AskAsync<T>(Operation<T> operation)
        where T : class => operation.ResultOf(await RunAsync(operation));

    /// <summary>Tries to get a lock. That can fail, so the caller must check <see cref="CachedFile.Serves"/> afterwards.</summary>
    public ValueTask LockAsync(CachedFile file, LockMode mode, CachedFile? near = null, CancellationToken abandoned = default)
    {
        if (file.Allows(mode) || file.Changing > 0 || !IsOn)
        {
            return default;
        }

        return file.Pending is { } pending ? WaitBehindAsync(pending, Locks.AcquireAsync(file, mode, near, abandoned))
            : Locks.AcquireAsync(file, mode, near, abandoned);

        static async ValueTask WaitBehindAsync(PendingWrites writes, ValueTask acquired)
        {
            writes.Waiters++;
            await acquired;
            writes.Waiters--;
        }
    }

    /// <summary>
    /// Sends an operation upstream, bypassing the cache, once the logged changes that it depends on have landed. If <paramref name="at"/> has a
    /// lock, the first try goes to the lock's grantor.
    /// </summary>
    public Task<Message> SendAsync(Operation operation, CachedFile? at)
    {
        return Log.Count == 0 ? SendPastLogAsync(operation, at) : SendAfterLogAsync();

        async Task<Message> SendAfterLogAsync() => await Log.FlushBeforeAsync(operation) ? await SendPastLogAsync(operation, at) : NoAnswer;
    }

    /// <summary>As <see cref="SendAsync"/>, for a caller that takes the logged changes into account itself.</summary>
    public async Task<Message> SendPastLogAsync(Operation operation, CachedFile? at)
    {
        if (operation.Retries.Abandoned.IsCancellationRequested || WriteBack.Sender.GivenUp.IsCancellationRequested)
        {
            return NoAnswer;
        }

        _sent++;
        operation = IsOn && ReferenceEquals(operation.Retries, RetryPolicy.Usual) ? operation with { Retries = Retries } : operation;
        var answer = await Upstream.CallAsync(operation, at?.Session?.Connection);
        if (answer is FsReply reply)
        {
            Paths?.Note(operation, reply);
        }

        _waits += answer is FsReply { Waited: true } ? 1 : 0;
        return answer;
    }

    /// <summary>As <see cref="SendAsync"/>, for a caller that wants the result.</summary>
    public async Task<Result<T>> CallAsync<T>(Operation<T> operation, CachedFile? at)
        where T : class => operation.ResultOf(await SendAsync(operation, at));

    /// <summary>Writes back this client's held writes to an inode, and then has the servers answer a read of it.</summary>
    public async ValueTask<Message> PassAsync(CachedFile file, Operation operation) => await WriteBack.SettleAsync(file, operation.Retries.Abandoned)
        ? await SendAsync(operation with { OwnLocks = file.OwnLocks }, file)
        : NoAnswer;

    /// <summary>
    /// For a close or a sync: waits until the file's held writes have been written back or lost. That may take long on a slow link, so it
    /// returns false only if no write-back at all has landed for the timeout, or the wait is abandoned. The writes are then still held.
    /// </summary>
    public ValueTask<bool> AwaitWriteBackAsync(CachedFile file, CancellationToken abandoned) =>
        file.Pending is null ? new(true) : WriteBack.Sender.UnlessStalledAsync(stalled => WriteBack.AwaitFlushAsync(file, stalled), abandoned);

    public ValueTask<Message> ChangeAsync(Operation operation) => _changes.RunAsync(operation);

    /// <summary>Makes every change durable, and releases every lock. It gives up on them if the servers take none for the timeout.</summary>
    public async Task CloseAsync()
    {
        WriteBack.Sender.BeginClosing();
        await Log.FlushAsync();
        await WriteBack.FlushAllAsync();
        await Syncs.SyncUnstableAsync();
        await Locks.CloseAsync();
    }

    /// <summary>Walks the operation's paths through the cached names. Returns null if the walk must be left to the servers.</summary>
    public async ValueTask<Walked?> WalkAsync(Operation original)
    {
        var (walked, isPassed) = (new Walked(PathWalk.Anchor(original), Errno.Ok, Directory: null), IsPassed(original));

        // Under close-to-open, a cached "no such name" can be stale. So a change of contents that fails on it drops the directory, and looks
        // once more. Otherwise the servers would find the file, and change it while this site holds writes to it.
        bool rechecksName = Locks.IsCloseToOpen && original.ChangesContents;
        while (walked is { Errno: Errno.Ok, Operation: var operation } && !PathWalk.IsDone(operation))
        {
            using var file = Inodes.Use(PathWalk.NextKey(operation));
            if (!file.Allows(LockMode.S) && file.Key is { Generation: > 0, Version: 0 })
            {
                await LockAsync(file, LockMode.S, walked.Directory, original.Retries.Abandoned);
            }

            // Under close-to-open this cache must finish the walk, even with no lock: the servers cannot revoke the writes that the site holds.
            var found = isPassed && !Locks.IsCloseToOpen ? null : await Reads.FindStopAsync(file, operation);
            if ((found ?? (Locks.IsCloseToOpen ? await Reads.AskForStopAsync(file, operation) : null)) is not { } stop)
            {
                return null;
            }

            var (next, errno) = PathWalk.Step(operation, stop);
            if (errno != Errno.Ok && rechecksName)
            {
                rechecksName = false;
                Locks.GiveBack(file, LockMode.None);
                continue;
            }

            walked = new Walked(next, errno, file);
        }

        return walked;
    }

    /// <summary>
    /// Whether this is another client's change by path, which an edge is passing on. Its id stands for the operation as the client sent it, so
    /// the edge must not send it in a second, shortened form. The edge walks its path only under close-to-open, where no server would revoke
    /// what the change touches.
    /// </summary>
    private static bool IsPassed(Operation operation) => operation.Id.Client != 0 && !PathWalk.IsDone(PathWalk.Anchor(operation));

    private async ValueTask<Message> ResolveAsync(Operation original)
    {
        if (await WalkAsync(original) is not var (operation, errno, directory))
        {
            return await SendWholeAsync(original);
        }

        Message? answer = errno == Errno.Ok ? null : new FsReply(errno);
        if (IsPassed(original))
        {
            // If the walk has failed here, the cached directory may be out of date, so its lock is released. Keeping X releases nothing.
            Locks.GiveBack(directory!, answer is null ? LockMode.X : LockMode.None);
            return answer is null ? await _changes.RunAsync(operation, original) : await SendWholeAsync(original);
        }

        answer ??= operation.Source.Path.Length + operation.Target.Path.Length > Limits.MaxPathBytes
            || operation.CheckFromClient() != Errno.Ok ? null
            : await (_heldChanges is not null && operation.IsChange ? _heldChanges.RunAsync(operation) : default)
                ?? await OperateAsync(operation, directory);
        return answer is null || PathWalk.MetRemovedInode(PathWalk.Anchor(original), answer)
            ? await SendWholeAsync(original)
            : answer;
    }

    /// <summary>Leaves the walk to the servers.</summary>
    private async ValueTask<Message> SendWholeAsync(Operation original) =>
        await (_heldChanges?.RefuseIfIncompleteAsync(original) ?? default) ?? await SendAsync(original with { OwnLocks = [] }, at: null);

    private ValueTask<Message> OperateAsync(Operation operation, CachedFile? directory) => operation switch
    {
        { Needs: LockMode.None } or StatFs or { IsChange: false, Version: > 0 } =>
            new(SendAsync(operation with { OwnLocks = [] }, Inodes.Find(operation.Source.Start))),

        // Only this client's own writes are held. If another client's were, its retry could take another route and be applied a second time.
        Write { Version: 0, Id.Client: 0 } write => WriteBack.WriteAsync(write),
        { IsChange: true } => ChangeAsync(operation),
        _ => Reads.RunAsync(operation, directory),
    };

    private (CancellationTokenSource, RetryPolicy) NewSpare()
    {
        var source = new CancellationTokenSource();
        return (source, Retries with { Abandoned = source.Token });
    }

    /// <summary>If the writer in a request's way may be this cache, the request waits for the write-back.</summary>
    private ValueTask<WriterVerdict> JudgeWriterAsync(Holding writer)
    {
        if (Inodes.Find(writer.Key) is { } file && file.MayBeWriter(writer))
        {
            file.Pending?.InTheWayUntil = Node.In(Upstream.Lease + Options.FailoverTimeout);
            return new(WriterVerdict.Wait);
        }

        return Dependents?.JudgeWriterAsync(writer) ?? new(WriterVerdict.End);
    }

    /// <summary>Puts one deadline on the whole operation. Each of its steps has a deadline too, but there can be many steps.</summary>
    private Task<Message> WithinDeadline(ValueTask<Message> answer, CancellationTokenSource source, CancellationToken abandoned)
    {
        var first = new TaskCompletionSource<Message>();
        var (timer, registration) = (Node.NewTimer(GiveUp), abandoned.Register(GiveUp));

        // The timer fires a little after the dispatcher's own deadline, because the dispatcher can give a more exact cause.
        timer.Change(Options.IsHard ? Timeout.InfiniteTimeSpan : Options.Timeout + (Options.FailoverTimeout / 4), Timeout.InfiniteTimeSpan);
        Node.Run(async () =>
        {
            // The cache cannot tell which operation caused a wait for the balancer, so the wait counts against all that were running.
            long waits = _waits + Locks.Waits;
            var result = await answer;
            timer.Dispose();
            registration.Unregister();
            first.TrySetResult(result is FsReply reply && waits != _waits + Locks.Waits ? reply with { Waited = true } : result);
        });
        return first.Task;

        void GiveUp()
        {
            source.Cancel();
            first.TrySetResult(NoAnswer);
        }
    }

    private async Task KeepHouseAsync()
    {
        while (!Node.IsStopping)
        {
            await Node.Delay(Options.WriteBackEvery);
            WriteBack.FlushAllSoon();
            Inodes.GiveBackIdle();
            Syncs.SyncUnstableSoon();
        }
    }

    /// <summary>The operation at the end of its walk, or at the step that failed; and the inode of the last step, if any step was taken.</summary>
    internal readonly record struct Walked(Operation Operation, Errno Errno, CachedFile? Directory);
}
