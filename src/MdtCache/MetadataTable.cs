using System.Runtime.CompilerServices;

namespace Bwmms.MdtCache;

/// <summary>The metadata distribution table (MDT): a bounded cache of which server hosts which inode, safe for concurrent callers.</summary>
/// <remarks>
/// A key passes through the table in four steps:
/// 1. A caller acquires the key. On a miss the table asks the resolver, and concurrent misses on the key share that request.
/// 2. The answer becomes a hosted entry if it names the local server, and otherwise a hint.
/// 3. The caller gets an <see cref="EntryHandle"/>, which keeps the entry from being evicted. Later hits allocate nothing.
/// 4. An unused entry waits on one of two LRU lists, hosted or unhosted. Evicting a hosted entry releases its grant.
/// </remarks>
public sealed class MetadataTable
{
    // Null in a server's table, which only the server's strand calls.
    private readonly Lock? _lock;
    private readonly TableCore _core;
    private readonly IBalancerPort _port;
    private readonly HazardSlots? _hazards;
    private readonly HitPath? _hitPath;

    /// <summary>Makes an empty table that asks <paramref name="resolver"/> on a miss.</summary>
    public MetadataTable(TableOptions options, IHostResolver resolver)
    {
        ArgumentNullException.ThrowIfNull(resolver);
        _lock = new Lock();
        _core = new TableCore(this, options, isShared: true);
        _hazards = _core.Hazards;
        _port = new ResolverPort(this, resolver);
    }

    /// <summary>
    /// Makes a server's table. Only the server's strand may call it or dispose of its handles, so it has no lock. It uses no hazard slots
    /// either, because a recall must wait for every use of an entry, and so every use must be counted.
    /// </summary>
    internal MetadataTable(TableOptions options, IBalancerPort port)
    {
        _core = new TableCore(this, options, isShared: false);
        _hitPath = _core.HitPath;
        _port = port;
    }

    /// <summary>The counters and list lengths, all from one moment.</summary>
    public TableStatistics Statistics => Inspect(core => core.Statistics);

    internal Ranges Ranges
    {
        get => _core.Keeper.Ranges;
        init => _core.Keeper.Ranges = value;
    }

    internal bool HasRoom => _core.Evictor.HasRoom;

    /// <summary>Finds the host of a key, asking the resolver if need be, and holds the entry until the handle is disposed.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ValueTask<EntryHandle> AcquireAsync(
        InodeKey key, RequestKind kind = RequestKind.Lookup, CancellationToken cancellationToken = default)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan((uint)kind, (uint)RequestKind.Rename, nameof(kind));
        return _hazards is not null && _hazards.TryProtect(key, out var handle) ? new(handle) : AcquireLockedAsync(key, kind, cancellationToken);
    }

    /// <summary>Acquires a key that is already in the table. On a miss it returns false, and does not ask the resolver.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool TryAcquire(InodeKey key, out EntryHandle handle) =>
        (_hazards is not null && _hazards.TryProtect(key, out handle)) || TryAcquire(key, RequestKind.Lookup, out handle);

    /// <summary>Forgets the hint that <paramref name="host"/> hosts a key. Any other entry for the key stays.</summary>
    public void DropHint(InodeKey key, uint host) => CorrectHint(key, host, newHost: null);

    /// <summary>Evicts up to <paramref name="limit"/> entries that have been unused for that long, and returns how many.</summary>
    public int EvictIdle(TimeSpan idleFor, int limit = 1024)
    {
        using var step = new Step(this);
        _core.Entries.ReadClock();
        return _core.Evictor.EvictIdle(idleFor, limit);
    }

    /// <summary>For tests: walks the whole table, and throws if its index, lists, states and counts disagree.</summary>
    /// <exception cref="InvalidOperationException">The table is damaged.</exception>
    public void CheckIntegrity()
    {
        using var step = new Step(this);
        IntegrityCheck.Run(_core);
    }

    /// <summary>Acquires a key for a server. If another server is the host, the handle may be for the hint of the key's whole range.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    internal ValueTask<EntryHandle> AcquireAsync(in Inquiry inquiry) => _hitPath?.TryBegin(inquiry) is { } entry
        ? new(new EntryHandle(this, entry, inquiry.Kind, entry.State == EntryState.Ldt, waited: false))
        : AcquireInStepAsync(inquiry, CancellationToken.None);

    internal bool TryAcquire(InodeKey key, RequestKind kind, out EntryHandle handle)
    {
        using var step = new Step(this);
        return _core.TryAcquire(key, kind, out handle);
    }

    /// <summary>
    /// The entry of a key that this server hosts and is not handing over, or else null. The caller gets no reference, so the entry is
    /// valid only until the table next changes. It counts as a lookup only if <see cref="CountHit"/> is called.
    /// </summary>
    internal Entry? Peek(InodeKey key) => _core.FindHosted(key);

    /// <summary>Counts a hit on an entry from <see cref="Peek"/>, and makes the entry the most recently used.</summary>
    internal void CountHit(Entry entry)
    {
        _hitPath!.RecordLatest();
        _core.CountHit(entry);
    }

    /// <summary>The entry of the range that covers a number, if the table has one. It is valid only until the table next changes.</summary>
    internal Entry? PeekRange(ulong ino) => Ranges.AreOn ? _core.Keeper.Around(ino) : null;

    /// <summary>The size of the range under which a key is hosted, or 0 if it has a grant of its own.</summary>
    internal uint SizeOfCover(Entry entry) => !entry.IsCovered ? 0 : Ranges.AreAuto ? 1u << entry.CoverSizeLog : (uint)Ranges.Size;

    /// <inheritdoc cref="RangeKeeper.TrySwitch"/>
    internal bool TrySwitch(Ranges ranges)
    {
        using var step = new Step(this);
        return _core.Keeper.TrySwitch(ranges);
    }

    /// <summary>
    /// Applies a decision of the balancer, which may be a grant that was not asked for. A range's grant comes with its exceptions.
    /// </summary>
    internal void Accept(InodeKey key, HostDecision decision, IEnumerable<InodeKey>? exceptions = null)
    {
        using var step = new Step(this);
        _core.Decisions.Accept(key, decision, exceptions);
    }

    /// <summary>Replaces a range by its two halves. The halves are granted even if the table has just evicted the range.</summary>
    internal void Split(InodeKey range, ulong grant, IEnumerable<InodeKey> exceptions)
    {
        using var step = new Step(this);
        _core.Decisions.Split(range, grant, exceptions);
    }

    /// <summary>Removes a key from its range's exceptions, because the key no longer has a grant of its own.</summary>
    internal void TakeBack(InodeKey key)
    {
        using var step = new Step(this);
        _core.Keeper.TakeBack(key);
    }

    /// <summary>Applies a hint that was not asked for. It corrects an existing hint, but adds an entry only if the table has room.</summary>
    internal void Learn(Hint hint)
    {
        using var step = new Step(this);
        _core.Learn(hint);
    }

    /// <summary>Sets the capacity, evicts up to <paramref name="limit"/> entries that are over it, and returns how many.</summary>
    internal int Resize(int capacity, int limit)
    {
        using var step = new Step(this);
        _core.Evictor.Capacity = capacity;
        return _core.Evictor.Shrink(limit);
    }

    internal EntryState StateOf(InodeKey key)
    {
        using var step = new Step(this);
        return _core.Entries.Index.Find(key)?.State ?? EntryState.NoEntry;
    }

    /// <summary>Gives up on a question to the balancer, and fails the callers that wait for the answer.</summary>
    internal void Fail(InodeKey key, Exception error)
    {
        using var step = new Step(this);
        _core.Decisions.Fail(key, error);
    }

    /// <summary>Releases a key once its requests in progress end, and keeps <paramref name="taker"/> as the hint.</summary>
    internal void Recall(InodeKey key, ulong grant, uint taker)
    {
        using var step = new Step(this);
        _core.Recall(key, grant, taker);
    }

    internal void CorrectHint(InodeKey key, uint oldHost, uint? newHost)
    {
        using var step = new Step(this);
        _core.CorrectHint(key, oldHost, newHost);
    }

    /// <summary>
    /// Shuts the table after the lease has ended: it serves nothing more, and sends no releases. <see cref="EvictIdle"/> frees the
    /// remaining entries.
    /// </summary>
    internal void Close(Exception reason)
    {
        using var step = new Step(this);
        _core.Close(reason);
    }

    /// <summary>
    /// Adds about <paramref name="limit"/> of the table's grants to a page of a report. Start the cursor at 0. Returns false after the
    /// last page.
    /// </summary>
    internal bool ScanHosted(ref int cursor, int limit, List<(InodeKey Key, ulong Grant)> page)
    {
        using var step = new Step(this);
        var index = _core.Entries.Index;
        for (int end = cursor + limit; cursor < Math.Min(end, index.BucketCount) && page.Count < limit; cursor++)
        {
            for (var entry = index.FirstIn(cursor); entry is not null; entry = entry.HashNext)
            {
                if (entry.IsHosted && !entry.IsCovered)
                {
                    page.Add((entry.Key, entry.Grant));
                }
            }
        }

        return cursor < index.BucketCount;
    }

    internal T Inspect<T>(Func<TableCore, T> read)
    {
        using var step = new Step(this);
        return read(_core);
    }

    internal EntryHandle Share(Entry entry)
    {
        using var step = new Step(this);
        _core.Entries.Reference(entry).Usage!.InProgress[(int)RequestKind.Lookup]++;
        return new EntryHandle(this, entry, RequestKind.Lookup, isHosted: true, waited: false);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    internal void EndUse(Entry entry, uint stamp, RequestKind kind, bool hosted)
    {
        if (_hitPath is null || !_hitPath.TryEnd(entry, stamp))
        {
            EndUseInStep(entry, stamp, kind, hosted);
        }
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void EndUseInStep(Entry entry, uint stamp, RequestKind kind, bool hosted)
    {
        using var step = new Step(this);
        if (entry.Stamp == stamp)
        {
            _core.EndUse(entry, kind, hosted);
        }
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private ValueTask<EntryHandle> AcquireLockedAsync(InodeKey key, RequestKind kind, CancellationToken cancellationToken) =>
        AcquireInStepAsync(new Inquiry(key, kind, Intent.Place), cancellationToken);

    [MethodImpl(MethodImplOptions.NoInlining)]
    private ValueTask<EntryHandle> AcquireInStepAsync(in Inquiry inquiry, CancellationToken cancellationToken)
    {
        Waiter? waiter;
        EntryHandle handle;
        using (new Step(this))
        {
            waiter = _core.Acquire(inquiry, out handle);
        }

        return waiter is null ? new(handle)
            : cancellationToken.CanBeCanceled ? WaitAsync(inquiry.Key, waiter, cancellationToken)
            : new(waiter.Task);
    }

    private async ValueTask<EntryHandle> WaitAsync(InodeKey key, Waiter waiter, CancellationToken cancellationToken)
    {
        using var registration = cancellationToken.Register(() =>
        {
            using var step = new Step(this);
            _core.Decisions.Cancel(key, waiter, cancellationToken);
        });
        return await waiter.Task.ConfigureAwait(false);
    }

    /// <summary>
    /// The scope of one call into the core, under the lock if the table has one. The questions and releases that the call queued are sent
    /// afterwards, outside the lock, so a resolver may call back into the table.
    /// </summary>
    private readonly ref struct Step
    {
        private readonly MetadataTable _table;

        public Step(MetadataTable table)
        {
            _table = table;
            table._lock?.Enter();
            table._hitPath?.RecordLatest();
        }

        public void Dispose()
        {
            var letters = _table._core.Outbox.Take();
            _table._lock?.Exit();
            if (letters is not null)
            {
                _table._core.Outbox.Deliver(letters, _table._port);
            }
        }
    }
}
