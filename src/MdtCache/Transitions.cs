namespace Bwmms.MdtCache;

/// <summary>The part of a <see cref="TableCore"/> that fires triggers, including the sequence that frees an entry from any state.</summary>
internal sealed class Transitions(TableCore core, TableOptions options)
{
    public void Fire(Entry entry, Trigger trigger)
    {
        var from = entry.State;
        entry.Fire(trigger);
        options.Observer?.Invoke(options.LocalHost, entry.Key, from, trigger, entry.State);
    }

    public void Reallocate(Entry entry)
    {
        if (entry.State == EntryState.Rdt)
        {
            Fire(entry, Trigger.DropHint);
        }

        Free(entry);
        Fire(entry, Trigger.Alloc);
    }

    /// <summary>Ends a question that will get no answer, or hosting that has lost its lease.</summary>
    public void Abort(Entry entry)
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
    }

    /// <summary>Takes an entry that no question or request depends on to <see cref="EntryState.NoEntry"/>.</summary>
    public void Free(Entry entry)
    {
        if (entry.State == EntryState.Ldt)
        {
            Fire(entry, core.IsClosed ? Trigger.LoseLease : Trigger.Evict);
            if (!core.IsClosed && !entry.IsCovered)
            {
                core.Outbox.Release(entry.Key, entry.Grant, entry.IsLeftBehind ? Giving.Recalled : Giving.Evicted);
            }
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

        core.Keeper.Uncover(entry);
        (entry.Value, entry.Discarded, entry.IsLeftBehind) = (null, false, false);
    }
}
