using System.Runtime.CompilerServices;

namespace Bwmms.MdtCache;

/// <summary>
/// The metadata distribution table (MDT): a bounded cache of who hosts which inode, safe for concurrent callers.
/// A hit allocates nothing. Concurrent misses on one key share one request. Unused entries are evicted in LRU order
/// from two lists, hosted and unhosted, and an evicted hosted key is given back.
/// </summary>
public sealed class MetadataTable
{
    // Null in a server's table.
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
    /// A server's table. Only the server's strand may call it or dispose of its handles, so it has no lock. A recall must count
    /// every use, so no hit is lock-free.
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

    /// <summary>
    /// As <see cref="AcquireAsync(InodeKey, RequestKind, CancellationToken)"/> on a hit. On a miss it does nothing, and returns
    /// false.
    /// </summary>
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

    /// <summary>A handle that is only a hint may be for the key's range.</summary>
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
    /// A server's look at a key that it hosts and serves; null for any other. It is no lookup until <see cref="CountHit"/> is called,
    /// and the entry is good only until the table is next changed.
    /// </summary>
    internal Entry? Peek(InodeKey key) => _core.FindHosted(key);

    /// <summary>What has been peeked at was used: a hit that ends at once.</summary>
    internal void CountHit(Entry entry)
    {
        _hitPath!.RecordLatest();
        _core.CountHit(entry);
    }

    /// <summary>The entry of the range that a number is in, as far as the table knows. It too is good only until the next change.</summary>
    internal Entry? PeekRange(ulong ino) => Ranges.AreOn ? _core.Keeper.Around(ino) : null;

    /// <summary>The size of the range under which a key is hosted, or 0 if it has a grant of its own.</summary>
    internal uint SizeOfCover(Entry entry) => !entry.IsCovered ? 0 : Ranges.AreAuto ? 1u << entry.CoverSizeLog : (uint)Ranges.Size;

    /// <inheritdoc cref="RangeKeeper.TrySwitch"/>
    internal bool TrySwitch(Ranges ranges)
    {
        using var step = new Step(this);
        return _core.Keeper.TrySwitch(ranges);
    }

    /// <summary>Applies a decision. A grant need not have been asked for, and that of a range comes with its exceptions.</summary>
    internal void Accept(InodeKey key, HostDecision decision, IEnumerable<InodeKey>? exceptions = null)
    {
        using var step = new Step(this);
        _core.Decisions.Accept(key, decision, exceptions);
    }

    /// <summary>Grants both halves of a range in its place. That it has just been evicted does not matter.</summary>
    internal void Split(InodeKey range, ulong grant, IEnumerable<InodeKey> exceptions)
    {
        using var step = new Step(this);
        _core.Decisions.Split(range, grant, exceptions);
    }

    /// <summary>A key no longer has a grant of its own, so its range covers it again.</summary>
    internal void TakeBack(InodeKey key)
    {
        using var step = new Step(this);
        _core.Keeper.TakeBack(key);
    }

    /// <summary>Takes in a hint that nobody asked for, if it needs no room that is in use.</summary>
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

    /// <summary>Gives up on a question, and fails those who wait for its answer.</summary>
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

    /// <summary>The lease is gone: nothing more is served or released. <see cref="EvictIdle"/> frees what is left.</summary>
    internal void Close(Exception reason)
    {
        using var step = new Step(this);
        _core.Close(reason);
    }

    /// <summary>Adds about <paramref name="limit"/> grants to a page. Start the cursor at 0; false after the last page.</summary>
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

    /// <summary>One call into the core, under the lock if there is one. It ends by delivering what that call left in the outbox.</summary>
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
