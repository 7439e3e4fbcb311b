using System.Runtime.InteropServices;

namespace Bwmms.MdtCache;

/// <summary>The part of a <see cref="TableCore"/> that asks the balancer, keeps the callers who wait, and admits them when it has decided.</summary>
internal sealed class Decisions(TableCore core, Transitions transitions)
{
    private static readonly List<Entry> NoEntries = [];

    // Those whose range has just been decided. They are looked up again before the step ends, while the range cannot be evicted.
    private readonly Queue<Waiter> _rerouted = new();

    public Dictionary<InodeKey, List<Waiter>> Waiters { get; } = [];

    private EntrySet Entries => core.Entries;

    public void Accept(InodeKey key, HostDecision decision, IEnumerable<InodeKey>? exceptions)
    {
        bool granted = decision.Host == core.LocalHost;
        if (core.IsClosed || (!granted && Entries.Index.Find(key)?.State != EntryState.Mapping && QuestionsAbout(key) is []))
        {
            // A hint that nobody waits for answers a question that a grant or a failure has overtaken.
            return;
        }

        Conclude(key, Record(key, decision, exceptions));
    }

    public void Split(InodeKey range, ulong grant, IEnumerable<InodeKey> exceptions)
    {
        if (!core.IsClosed)
        {
            Conclude(range, Array.ConvertAll(range.Halves(), half => Record(half, new HostDecision(core.LocalHost, grant), exceptions)));
        }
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
            core.Unreference(Entries.Index.Find(key)!);
        }
    }

    public Waiter Wait(Entry entry, Waiter waiter, Intent intent)
    {
        (CollectionsMarshal.GetValueRefOrAddDefault(Waiters, entry.Key, out _) ??= new(1)).Add(waiter);
        if (entry.State is not (EntryState.Mapping or EntryState.TakingOver or EntryState.HandingOver))
        {
            Ask(entry, intent, waiter.Inquiry.Near);
        }

        return waiter;
    }

    /// <summary>
    /// Records a decision and admits its waiters in the same step. A recall that follows at once therefore waits for
    /// them, and two servers that want one key cannot pass it back and forth without either using it.
    /// </summary>
    public void Settle(Entry entry, HostDecision decision)
    {
        if (entry.State is not (EntryState.Mapping or EntryState.TakingOver))
        {
            transitions.Reallocate(entry);
            transitions.Fire(entry, Trigger.Mapping);
        }

        (entry.Host, entry.Grant) = decision;
        transitions.Fire(entry, decision.Host != core.LocalHost ? Trigger.Rdt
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
                core.Unreference(entry);
            }
            else if (waiter.Inquiry.Key != entry.Key)
            {
                _rerouted.Enqueue(waiter);
                core.Unreference(entry);
            }
            else if (TableCore.Satisfies(entry, waiter.Inquiry.Intent))
            {
                waiter.SetResult(core.Admit(entry, waiter.Inquiry.Kind, waited: true));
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

    public void Reroute()
    {
        while (_rerouted.TryDequeue(out var waiter))
        {
            if (core.Acquire(waiter.Inquiry with { IsUncounted = true, Hint = default }, out var handle, waiter) is null)
            {
                waiter.SetResult(handle);
            }
        }
    }

    public void Abort(Entry entry, Exception error)
    {
        transitions.Abort(entry);
        if (Waiters.Remove(entry.Key, out var waiters))
        {
            foreach (var waiter in waiters)
            {
                waiter.TrySetException(error);
                core.Unreference(entry);
            }
        }
    }

    private List<Entry> QuestionsAbout(InodeKey key) =>
        core.Keeper.Ranges is { AreAuto: true } && key.Generation == 0 ? Entries.Ranges.QuestionsAbout(key) : NoEntries;

    /// <summary>Returns the entry, with a reference.</summary>
    private Entry Record(InodeKey key, HostDecision decision, IEnumerable<InodeKey>? exceptions)
    {
        var entry = core.ReferenceOrAdd(key);
        if (entry.IsHosted)
        {
            entry.Grant = decision.Grant;
        }
        else
        {
            Settle(entry, decision);
        }

        if (decision.Host == core.LocalHost)
        {
            core.Keeper.OnGrant(entry, exceptions);
        }

        return entry;
    }

    /// <summary>Ends a decision about a key or a span of numbers, whose entries have been recorded.</summary>
    private void Conclude(InodeKey decided, params Entry[] recorded)
    {
        core.Keeper.Supersede(decided, recorded);
        foreach (var question in QuestionsAbout(decided))
        {
            // A question has no size, so it is never what is hosted. It passes as a hint, and goes.
            Entries.Reference(question).Discarded = true;
            Settle(question, new HostDecision(Host: 0));
            core.Unreference(question);
        }

        Reroute();
        foreach (var entry in recorded)
        {
            core.Unreference(entry);
        }

        core.Evictor.Trim();
    }

    private void Ask(Entry entry, Intent intent, InodeKey near)
    {
        transitions.Reallocate(entry);
        transitions.Fire(entry, intent == Intent.Take ? Trigger.TakeOver : Trigger.Mapping);
        core.Outbox.Ask(entry.Key, intent, near);
    }
}
