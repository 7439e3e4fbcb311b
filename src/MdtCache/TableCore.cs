using System.Runtime.InteropServices;

namespace Bwmms.MdtCache;

/// <summary>
/// Drives entries through the <see cref="Lifecycle"/>. It runs under the lock of its <see cref="MetadataTable"/>, whose
/// members of the same names say what each step is for.
/// </summary>
internal sealed class TableCore
{
    // A step adds at most one entry, so evicting up to two also works off what a burst of entries in use left behind.
    private const int EvictionsPerStep = 2;

    private readonly MetadataTable _table;
    private readonly TableOptions _options;
    private Outbox _outbox;
    private Exception? _closed;
    private long _hits;
    private long _misses;
    private long _evictions;

    public TableCore(MetadataTable table, TableOptions options)
    {
        ArgumentNullException.ThrowIfNull(options);
        ArgumentOutOfRangeException.ThrowIfNegative(options.Capacity);
        ArgumentOutOfRangeException.ThrowIfLessThan(options.HostedShare, 0);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(options.HostedShare, 1);
        (_table, _options, Entries) = (table, options, new EntrySet(options));
    }

    public EntrySet Entries { get; }

    public Dictionary<InodeKey, List<Waiter>> Waiters { get; } = [];

    public TableStatistics Statistics => new()
    {
        Hits = _hits,
        Misses = _misses,
        Evictions = _evictions,
        InUse = Entries.InUse.Count,
        UnusedHosted = Entries.UnusedHosted.Count,
        UnusedUnhosted = Entries.UnusedUnhosted.Count,
    };

    public Outbox TakeOutbox()
    {
        var outbox = _outbox;
        _outbox = default;
        return outbox;
    }

    /// <summary>Returns null and a handle, or a waiter.</summary>
    public Waiter? Acquire(InodeKey key, RequestKind kind, Intent intent, InodeKey near, out EntryHandle handle)
    {
        handle = default;
        if (_closed is not null)
        {
            var refused = new Waiter(kind, intent);
            refused.SetException(_closed);
            return refused;
        }

        var entry = ReferenceOrAdd(key);
        (entry.State is EntryState.Ldt or EntryState.Rdt ? ref _hits : ref _misses)++;
        if (Satisfies(entry, intent))
        {
            handle = Admit(entry, kind, waited: false);
            return null;
        }

        var waiter = new Waiter(kind, intent);
        (CollectionsMarshal.GetValueRefOrAddDefault(Waiters, key, out _) ??= new(1)).Add(waiter);
        if (entry.State is not (EntryState.Mapping or EntryState.TakingOver or EntryState.HandingOver))
        {
            Ask(entry, intent, near);
        }

        Trim();
        return waiter;
    }

    public bool TryAcquireHosted(InodeKey key, RequestKind kind, out EntryHandle handle)
    {
        if (_closed is null && Entries.Index.Find(key) is { State: EntryState.Ldt } entry)
        {
            _hits++;
            handle = Admit(Entries.Reference(entry), kind, waited: false);
            return true;
        }

        handle = default;
        return false;
    }

    public void EndUse(Entry entry, RequestKind kind, bool hosted)
    {
        if (hosted)
        {
            entry.InProgress[(int)kind]--;
            FinishHandOver(entry);
        }

        Unreference(entry);
        Trim();
    }

    public void Accept(InodeKey key, HostDecision decision)
    {
        bool granted = decision.Host == _options.LocalHost;
        if (_closed is not null || (!granted && Entries.Index.Find(key)?.State != EntryState.Mapping))
        {
            // A hint that nobody waits for answers a question that a grant or a failure has overtaken.
            return;
        }

        var entry = ReferenceOrAdd(key);
        if (entry.IsHosted)
        {
            entry.Grant = decision.Grant;
        }
        else
        {
            Settle(entry, decision);
        }

        Unreference(entry);
        Trim();
    }

    public void Fail(InodeKey key, Exception error)
    {
        if (Entries.Index.Find(key) is { State: EntryState.Mapping or EntryState.TakingOver } entry)
        {
            Abort(entry, error);
        }
    }

    public void Cancel(InodeKey key, Waiter waiter, CancellationToken cancellationToken)
    {
        // The last waiter stays behind, cancelled, so that the entry is still there when its decision arrives.
        if (waiter.TrySetCanceled(cancellationToken) && Waiters[key] is { Count: > 1 } waiters)
        {
            waiters.Remove(waiter);
            Unreference(Entries.Index.Find(key)!);
        }
    }

    public void Recall(InodeKey key, ulong grant, uint taker)
    {
        if (_closed is not null)
        {
            return;
        }

        if (Entries.Index.Find(key) is not { IsHosted: true } entry)
        {
            _outbox.Release(key, grant, recalled: true);
            return;
        }

        Entries.Reference(entry);
        if (entry.State == EntryState.Ldt)
        {
            Fire(entry, Trigger.Recall);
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

        // Only the balancer can make this server the host, whatever another server believes.
        if (newHost is { } host && host != _options.LocalHost)
        {
            Fire(entry, Trigger.Redirect);
            entry.Host = host;
        }
        else
        {
            Fire(entry, Trigger.DropHint);
        }

        Unreference(entry);
    }

    public int EvictIdle(TimeSpan idleFor, int limit)
    {
        int count = 0;
        for (; count < limit && Entries.FindIdle(idleFor) is { } idle; count++)
        {
            Evict(idle);
        }

        return count;
    }

    public void Close(Exception reason)
    {
        _closed = reason;
        foreach (var entry in Entries.InUse.OldestFirst().ToList())
        {
            Abort(entry, reason);
        }
    }

    private static bool Satisfies(Entry entry, Intent intent) =>
        entry.State == EntryState.Ldt || (entry.State == EntryState.Rdt && intent != Intent.Take);

    private Entry ReferenceOrAdd(InodeKey key) =>
        Entries.Index.Find(key) is { } entry ? Entries.Reference(entry) : Entries.Add(key);

    private EntryHandle Admit(Entry entry, RequestKind kind, bool waited)
    {
        if (entry.State == EntryState.Ldt)
        {
            entry.InProgress[(int)kind]++;
        }

        return new EntryHandle(_table, entry, kind, waited);
    }

    private void Ask(Entry entry, Intent intent, InodeKey near)
    {
        Reallocate(entry);
        Fire(entry, intent == Intent.Take ? Trigger.TakeOver : Trigger.Mapping);
        _outbox.Ask(entry.Key, intent, near);
    }

    private void Reallocate(Entry entry)
    {
        if (entry.State == EntryState.Rdt)
        {
            Fire(entry, Trigger.DropHint);
        }

        Free(entry);
        Fire(entry, Trigger.Alloc);
    }

    /// <summary>
    /// Records a decision and admits its waiters in the same step. A recall that follows at once therefore waits for
    /// them, and two servers that want one key cannot pass it back and forth without either using it.
    /// </summary>
    private void Settle(Entry entry, HostDecision decision)
    {
        if (entry.State is not (EntryState.Mapping or EntryState.TakingOver))
        {
            Reallocate(entry);
            Fire(entry, Trigger.Mapping);
        }

        (entry.Host, entry.Grant) = decision;
        Fire(entry, decision.Host != _options.LocalHost ? Trigger.Rdt
            : entry.State == EntryState.TakingOver ? Trigger.TookOver
            : Trigger.Ldt);
        if (!Waiters.Remove(entry.Key, out var waiters))
        {
            return;
        }

        List<Waiter>? takers = null;
        foreach (var waiter in waiters)
        {
            if (waiter.Task.IsCanceled)
            {
                Unreference(entry);
            }
            else if (Satisfies(entry, waiter.Intent))
            {
                waiter.SetResult(Admit(entry, waiter.Kind, waited: true));
            }
            else
            {
                (takers ??= []).Add(waiter);
            }
        }

        if (takers is not null)
        {
            Waiters.Add(entry.Key, takers);
            Ask(entry, Intent.Take, near: default);
        }
    }

    private void FinishHandOver(Entry entry)
    {
        if (entry.State == EntryState.HandingOver && !entry.HasRequestsInProgress)
        {
            Fire(entry, Trigger.HandedOver);
            _outbox.Release(entry.Key, entry.Grant, recalled: true);
            Settle(entry, new HostDecision(entry.Host));
        }
    }

    private void Abort(Entry entry, Exception error)
    {
        Trigger? trigger = entry.State switch
        {
            EntryState.Mapping => Trigger.MappingFailed,
            EntryState.TakingOver => Trigger.TakeOverFailed,
            EntryState.Ldt => Trigger.LoseLease,
            EntryState.HandingOver => Trigger.LoseLeaseRecalled,
            _ => null,
        };
        if (trigger is not null)
        {
            Fire(entry, trigger.Value);
        }

        if (Waiters.Remove(entry.Key, out var waiters))
        {
            foreach (var waiter in waiters)
            {
                waiter.TrySetException(error);
                Unreference(entry);
            }
        }
    }

    private void Unreference(Entry entry)
    {
        if (entry.References == 1 && (entry.Discarded || entry.State is not (EntryState.Ldt or EntryState.Rdt)))
        {
            Free(entry);
        }

        Entries.Unreference(entry);
    }

    private void Trim()
    {
        for (int i = 0; i < EvictionsPerStep && Entries.FindVictim() is { } victim; i++)
        {
            Evict(victim);
        }
    }

    private void Evict(Entry entry)
    {
        _evictions++;
        Free(Entries.Reference(entry));
        Entries.Unreference(entry);
    }

    /// <summary>Takes an entry that no question or request depends on to <see cref="EntryState.NoEntry"/>.</summary>
    private void Free(Entry entry)
    {
        if (entry.State == EntryState.Ldt && _closed is not null)
        {
            Fire(entry, Trigger.LoseLease);
        }
        else if (entry.State == EntryState.Ldt)
        {
            Fire(entry, Trigger.Evict);
            _outbox.Release(entry.Key, entry.Grant, recalled: false);
        }

        if (entry.State != EntryState.NoEntry)
        {
            Fire(entry, entry.State switch
            {
                EntryState.Releasing => Trigger.FreeLdt,
                EntryState.Lost => Trigger.FreeLost,
                EntryState.Stale => Trigger.FreeStale,
                EntryState.Failed => Trigger.FreeFailed,
                _ => Trigger.FreeRdt,
            });
        }

        (entry.Value, entry.Discarded) = (null, false);
    }

    private void Fire(Entry entry, Trigger trigger)
    {
        var from = entry.State;
        entry.Fire(trigger);
        _options.Observer?.Invoke(_options.LocalHost, entry.Key, from, trigger, entry.State);
    }
}
