namespace Bwmms.MdtCache;

/// <summary>
/// The single-threaded logic of a <see cref="MetadataTable"/>, which moves entries through the <see cref="Lifecycle"/>. The table
/// serializes all calls, and its members of the same names document them.
/// </summary>
/// <remarks>
/// In a server, the balancer can recall a hosted key. The hand-over has these steps:
/// 1. <see cref="Recall"/> puts the entry in <see cref="EntryState.HandingOver"/>. New callers wait from then on.
/// 2. The requests that already have handles finish. The last one queues the release.
/// 3. The entry becomes a hint for the taker. The waiting callers get that hint, or ask for the key back if they must host it.
/// </remarks>
internal sealed class TableCore
{
    private readonly MetadataTable _table;
    private readonly TableOptions _options;
    private readonly Transitions _transitions;
    private Exception? _closed;
    private long _hits;
    private long _misses;

    public TableCore(MetadataTable table, TableOptions options, bool isShared)
    {
        ArgumentNullException.ThrowIfNull(options);
        ArgumentOutOfRangeException.ThrowIfNegative(options.Capacity);
        ArgumentOutOfRangeException.ThrowIfLessThan(options.HostedShare, 0);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(options.HostedShare, 1);
        (_table, _options, _transitions) = (table, options, new Transitions(this, options));
        (Entries, Evictor, Keeper) = (new EntrySet(options, isShared), new Evictor(this, options), new RangeKeeper(this));
        Decisions = new Decisions(this, _transitions);
        Hazards = isShared && options.Capacity > TableOptions.MaxExactCapacity ? new HazardSlots(Entries.Index, options.LocalHost) : null;
        HitPath = isShared ? null : new HitPath(this);
    }

    public bool IsClosed => _closed is not null;

    public uint LocalHost => _options.LocalHost;

    public EntrySet Entries { get; }

    public Evictor Evictor { get; }

    public RangeKeeper Keeper { get; }

    public Decisions Decisions { get; }

    public HazardSlots? Hazards { get; }

    public HitPath? HitPath { get; }

    public Outbox Outbox { get; } = new();

    public TableStatistics Statistics => new()
    {
        Hits = _hits + (Hazards?.Hits ?? 0) + (HitPath?.Hits ?? 0),
        Misses = _misses,
        Evictions = Evictor.Evictions,
        InUse = Entries.InUse.Count - Keeper.Covering,
        UnusedHosted = Entries.UnusedHosted.Count + Keeper.Covering,
        UnusedUnhosted = Entries.UnusedUnhosted.Count,
    };

    /// <summary>
    /// Looks up a key. If the answer is known, returns null and sets <paramref name="handle"/>, which may be a hint for the key's range.
    /// Otherwise returns the waiter to await: <paramref name="waiting"/> if given, or else a new one.
    /// </summary>
    public Waiter? Acquire(in Inquiry inquiry, out EntryHandle handle, Waiter? waiting = null)
    {
        handle = default;
        if (_closed is not null)
        {
            var refused = new Waiter(inquiry);
            refused.SetException(_closed);
            return refused;
        }

        Hazards?.Admit();
        var entry = Entries.Index.Find(inquiry.Key);
        var key = Keeper.Route(inquiry, entry, out var cover);
        var intent = key != inquiry.Key && inquiry.Intent == Intent.Take ? Intent.Adopt : inquiry.Intent;
        entry = entry is null ? ReferenceOrAdd(key) : Entries.Reference(entry);
        (cover is not null || entry.State is EntryState.Ldt or EntryState.Rdt ? ref _hits : ref _misses) += inquiry.IsUncounted ? 0 : 1;
        if (cover is not null)
        {
            Decisions.Settle(entry, new HostDecision(_options.LocalHost));
            Keeper.Cover(entry, cover);
        }
        else if (entry.State == EntryState.NoEntry && inquiry.Hint.Key == key && inquiry.Hint.Host != _options.LocalHost && key != default)
        {
            Decisions.Settle(entry, new HostDecision(inquiry.Hint.Host));
        }

        var waiter = Satisfies(entry, intent) ? null : Decisions.Wait(entry, waiting ?? new Waiter(inquiry), intent);
        handle = waiter is null ? Admit(entry, inquiry.Kind, waited: waiting is not null) : default;
        Evictor.Trim();
        return waiter;
    }

    /// <summary>Succeeds only if the key has a hosted entry or hint of its own. A failure does not count as a miss.</summary>
    public bool TryAcquire(InodeKey key, RequestKind kind, out EntryHandle handle)
    {
        Hazards?.Admit();
        var entry = _closed is null ? Entries.Index.Find(key) : null;
        bool isHit = entry is { State: EntryState.Ldt or EntryState.Rdt };
        _hits += isHit ? 1 : 0;
        handle = isHit ? Admit(Entries.Reference(entry!), kind, waited: false) : default;
        return isHit;
    }

    public Entry? FindHosted(InodeKey key) => _closed is null && Entries.Index.Find(key) is { State: EntryState.Ldt } entry ? entry : null;

    public void CountHit(Entry entry)
    {
        _hits++;
        Entries.MarkUsed(entry);
    }

    public void EndUse(Entry entry, RequestKind kind, bool hosted)
    {
        if (hosted)
        {
            entry.Usage!.InProgress[(int)kind]--;
            FinishHandOver(entry);
        }

        Unreference(entry);
        Evictor.Trim();
    }

    public void Recall(InodeKey key, ulong grant, uint taker)
    {
        if (_closed is not null)
        {
            return;
        }

        // If this server holds the key's range, make the key an exception. Otherwise the next lookup would host the key under the range's
        // grant, while the taker hosts it too.
        if (!Keeper.Ranges.IsRange(key))
        {
            Keeper.Except(key);
        }

        if (Entries.Index.Find(key) is not { IsHosted: true } entry)
        {
            Outbox.Release(key, grant, Giving.Recalled);
            return;
        }

        Keeper.Uncover(Entries.Reference(entry));
        entry.Grant = grant;
        if (Keeper.Ranges.IsRange(key))
        {
            Keeper.Vacate(entry);
        }

        if (entry.State == EntryState.Ldt)
        {
            _transitions.Fire(entry, Trigger.Recall);
        }

        entry.Host = taker;
        FinishHandOver(entry);
        Unreference(entry);
    }

    public void CorrectHint(InodeKey key, uint oldHost, uint? newHost)
    {
        if (Entries.Index.Find(key) is not { State: EntryState.Rdt } entry || entry.Host != oldHost)
        {
            return;
        }

        Entries.Reference(entry);

        // Only the balancer can make this server the host. If another server claims so, drop the hint, and the next lookup asks.
        if (newHost is { } host && host != _options.LocalHost)
        {
            _transitions.Fire(entry, Trigger.Redirect);
            entry.Host = host;
        }
        else
        {
            _transitions.Fire(entry, Trigger.DropHint);
        }

        Unreference(entry);
    }

    public void Learn(Hint hint)
    {
        if (Entries.Index.Find(hint.Key) is { } known)
        {
            Keeper.Supersede(hint.Key, known);
            CorrectHint(hint.Key, known.Host, hint.Host);
        }
        else if (_closed is null && Evictor.HasRoom && hint.Host != _options.LocalHost)
        {
            var entry = Entries.Add(hint.Key);
            Decisions.Settle(entry, new HostDecision(hint.Host));
            Keeper.Supersede(hint.Key, entry);
            Unreference(entry);
        }
    }

    public void Close(Exception reason)
    {
        _closed = reason;
        foreach (var entry in Entries.InUse.OldestFirst().ToList())
        {
            Decisions.Abort(entry, reason);
        }
    }

    /// <summary>Removes an entry that no request or question depends on.</summary>
    public void Drop(Entry entry)
    {
        _transitions.Free(Entries.Reference(entry));
        Entries.Unreference(entry);
    }

    public void Unreference(Entry entry)
    {
        if (entry.References == 1 && (entry.Discarded || entry.State is not (EntryState.Ldt or EntryState.Rdt)))
        {
            _transitions.Free(entry);
        }

        Entries.Unreference(entry);
    }

    public static bool Satisfies(Entry entry, Intent intent) =>
        entry.State == EntryState.Ldt || (entry.State == EntryState.Rdt && intent != Intent.Take);

    public Entry ReferenceOrAdd(InodeKey key) =>
        Entries.Index.Find(key) is { } entry ? Entries.Reference(entry) : Entries.Add(key);

    public EntryHandle Admit(Entry entry, RequestKind kind, bool waited)
    {
        if (entry.State == EntryState.Ldt)
        {
            entry.Usage!.InProgress[(int)kind]++;
        }

        return new EntryHandle(_table, entry, kind, entry.State == EntryState.Ldt, waited);
    }

    private void FinishHandOver(Entry entry)
    {
        if (entry.State == EntryState.HandingOver && !entry.HasRequestsInProgress)
        {
            _transitions.Fire(entry, Trigger.HandedOver);
            Outbox.Release(entry.Key, entry.Grant, Giving.Recalled);
            Decisions.Settle(entry, new HostDecision(entry.Host));
            Decisions.Reroute();
        }
    }
}
