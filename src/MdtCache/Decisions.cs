using System.Runtime.InteropServices;

namespace Bwmms.MdtCache;

/// <summary>The part of a <see cref="TableCore"/> that handles misses.</summary>
/// <remarks>
/// 1. <see cref="Wait"/> queues the caller on the entry. The first waiter sends the balancer a question.
/// 2. <see cref="Accept"/> records the answer, and <see cref="Settle"/> gives the waiters their handles in the same call.
/// 3. A waiter whose question was about its key's range is looked up again by <see cref="Reroute"/>, now that the range's host is known.
/// 4. If no answer comes, <see cref="Fail"/> ends the wait with an error.
/// </remarks>
internal sealed class Decisions(TableCore core, Transitions transitions)
{
    private static readonly List<Entry> NoEntries = [];

    // Waiters whose range has just been decided. They are looked up again in the same call to the table, before the range can be evicted.
    private readonly Queue<Waiter> _rerouted = new();

    public Dictionary<InodeKey, List<Waiter>> Waiters { get; } = [];

    private EntrySet Entries => core.Entries;

    public void Accept(InodeKey key, HostDecision decision, IEnumerable<InodeKey>? exceptions)
    {
        bool granted = decision.Host == core.LocalHost;
        if (core.IsClosed || (!granted && Entries.Index.Find(key)?.State != EntryState.Mapping && QuestionsAbout(key) is []))
        {
            // No caller waits for this hint. It is a late answer to a question that a grant or a failure has already ended.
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
        // A cancelled waiter stays queued if it is the only one. Its reference keeps the entry in the table until the decision arrives.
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
    /// Records a decision, and gives the entry's waiters their handles in the same call, so that a recall has to wait for them.
    /// </summary>
    /// <remarks>
    /// If the waiters acquired the key only when they resumed, two servers could starve each other:
    /// 1. Server A is granted the key, and a recall for server B follows at once.
    /// 2. The entry has no users yet, so A releases the key. A's waiter resumes, misses, and asks again.
    /// 3. The same happens on B, and the key passes back and forth without being used.
    /// </remarks>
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

    /// <summary>Records a decision in the key's entry. Returns the entry with a reference, which <see cref="Conclude"/> drops.</summary>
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

    /// <summary>
    /// Finishes a decision whose entries have been recorded: removes the ranges that it supersedes, resumes the callers that it answers,
    /// and evicts what exceeds the capacity.
    /// </summary>
    private void Conclude(InodeKey decided, params Entry[] recorded)
    {
        core.Keeper.Supersede(decided, recorded);
        foreach (var question in QuestionsAbout(decided))
        {
            // A question about a range of unknown size has a placeholder entry, of size 0, which is never hosted. Settle it as a hint, so
            // that its waiters are rerouted to the real range, and discard it.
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
