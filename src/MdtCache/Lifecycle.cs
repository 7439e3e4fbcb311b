using Stateless;

namespace Bwmms.MdtCache;

internal enum EntryState : byte
{
    NoEntry,
    Unavail,

    /// <summary>The balancer has been asked who hosts the key.</summary>
    Mapping,

    /// <summary>The balancer has been asked to move the key here.</summary>
    TakingOver,

    /// <summary>Hosted here.</summary>
    Ldt,

    /// <summary>Recalled: requests in progress finish, and new ones wait.</summary>
    HandingOver,

    /// <summary>No longer served; its release is being queued.</summary>
    Releasing,

    /// <summary>The key was hosted under a lease that has ended, so there is no grant to release.</summary>
    Lost,

    /// <summary>Hosted elsewhere, as far as this table knows.</summary>
    Rdt,

    /// <summary>A hint that is known to be wrong, or about to be.</summary>
    Stale,

    /// <summary>The balancer gave no answer.</summary>
    Failed,
}

internal enum Trigger : byte
{
    Alloc,
    Mapping,
    TakeOver,
    Ldt,
    Rdt,
    TookOver,
    MappingFailed,
    TakeOverFailed,
    Evict,
    Recall,
    HandedOver,
    LoseLease,
    LoseLeaseRecalled,
    Redirect,
    DropHint,
    FreeLdt,
    FreeLost,
    FreeRdt,
    FreeStale,
    FreeFailed,
}

/// <summary>
/// The life of an entry. Each trigger is one arc, so that the machine reads as a Petri net, and a key becomes hosted
/// only by way of <see cref="EntryState.NoEntry"/> and a decision of the balancer.
/// </summary>
internal static class Lifecycle
{
    // A Stateless Fire allocates about 1.2 KB, and a miss fires five triggers. So each arc is fired once, here, and looked up afterwards.
    private static readonly (EntryState From, EntryState To)[] Arcs = [.. Enum.GetValues<Trigger>().Select(Trace)];

    public static StateMachine<EntryState, Trigger> Define(EntryState initial)
    {
        var machine = new StateMachine<EntryState, Trigger>(initial);
        machine.Configure(EntryState.NoEntry)
            .Permit(Trigger.Alloc, EntryState.Unavail);
        machine.Configure(EntryState.Unavail)
            .Permit(Trigger.Mapping, EntryState.Mapping)
            .Permit(Trigger.TakeOver, EntryState.TakingOver);
        machine.Configure(EntryState.Mapping)
            .Permit(Trigger.Ldt, EntryState.Ldt)
            .Permit(Trigger.Rdt, EntryState.Rdt)
            .Permit(Trigger.MappingFailed, EntryState.Failed);
        machine.Configure(EntryState.TakingOver)
            .Permit(Trigger.TookOver, EntryState.Ldt)
            .Permit(Trigger.TakeOverFailed, EntryState.Failed);
        machine.Configure(EntryState.Ldt)
            .Permit(Trigger.Evict, EntryState.Releasing)
            .Permit(Trigger.Recall, EntryState.HandingOver)
            .Permit(Trigger.LoseLease, EntryState.Lost);
        machine.Configure(EntryState.HandingOver)
            .Permit(Trigger.HandedOver, EntryState.Releasing)
            .Permit(Trigger.LoseLeaseRecalled, EntryState.Lost);
        machine.Configure(EntryState.Rdt)
            .PermitReentry(Trigger.Redirect)
            .Permit(Trigger.DropHint, EntryState.Stale)
            .Permit(Trigger.FreeRdt, EntryState.NoEntry);
        machine.Configure(EntryState.Releasing).Permit(Trigger.FreeLdt, EntryState.NoEntry);
        machine.Configure(EntryState.Lost).Permit(Trigger.FreeLost, EntryState.NoEntry);
        machine.Configure(EntryState.Stale).Permit(Trigger.FreeStale, EntryState.NoEntry);
        machine.Configure(EntryState.Failed).Permit(Trigger.FreeFailed, EntryState.NoEntry);
        return machine;
    }

    public static EntryState Next(EntryState state, Trigger trigger)
    {
        var (from, to) = Arcs[(int)trigger];
        return from == state ? to : throw new InvalidOperationException($"The lifecycle has no {trigger} from {state}.");
    }

    private static (EntryState From, EntryState To) Trace(Trigger trigger)
    {
        var machine = Enum.GetValues<EntryState>().Select(Define).Single(candidate => candidate.CanFire(trigger));
        var from = machine.State;
        machine.Fire(trigger);
        return (from, machine.State);
    }
}
