using Bwmms.Storage;

namespace Bwmms.Verification;

/// <summary>
/// Models a store's primary and its synchronous standby. The oracles watch the standby, so for them a write happens when it is
/// replicated. While the standby is stalled, the primary is a separate copy that runs ahead, and a failover may lose the writes that only
/// the primary has.
/// </summary>
internal sealed class Replication(SimWorld world, MemoryStore standby)
{
    private readonly List<WaitingCall> _waiting = [];
    private MemoryStore? _ahead;

    /// <summary>What a plain read sees.</summary>
    public MemoryStore Primary => _ahead ?? standby;

    public bool IsStalled => _ahead is not null;

    /// <summary>How many writes are visible on the primary and not yet replicated.</summary>
    public int Lag => _waiting.Count(call => call.IsWrite);

    public long LostWrites { get; private set; }

    /// <summary>Called after each write that the primary shows before the standby has it.</summary>
    public Action<MemoryStore>? RanAhead { get; set; }

    /// <summary>
    /// Runs a confirmed call: one that returns only when everything it saw is replicated. The standby runs the same calls in the same
    /// order as the primary, so its result is the same. If a failover loses the call, <paramref name="failed"/> runs instead.
    /// </summary>
    public void Confirm<T>(Func<MemoryStore, ValueTask<T>> call, bool isWrite, Action<T> confirmed, Action failed)
    {
        if (_ahead is null || (!isWrite && _waiting.Count == 0))
        {
            confirmed(call(standby).AsTask().Result);
            return;
        }

        if (isWrite)
        {
            call(_ahead).AsTask().Wait();
            RanAhead?.Invoke(_ahead);
        }

        _waiting.Add(new WaitingCall(isWrite, () => confirmed(call(standby).AsTask().Result), failed));
    }

    public void Stall()
    {
        world.Log("fault: the store's standby stalls");
        _ahead ??= standby.Copy();
    }

    /// <summary>Stalls the standby for a time. Afterwards it catches up, or is promoted with only some of the waiting writes, or none.</summary>
    public void StallFor(TimeSpan length)
    {
        Stall();
        var stalled = _ahead;
        world.After(length, () =>
        {
            if (_ahead == stalled)
            {
                EndStall(writesKept: world.Pick([0, 0, world.Random.Next(Lag + 1), Lag]));
            }
        });
    }

    /// <summary>
    /// Replicates the oldest <paramref name="writesKept"/> waiting writes. If any remain, the standby is promoted and they are lost.
    /// </summary>
    public void EndStall(int writesKept)
    {
        if (_ahead is null)
        {
            return;
        }

        world.Log($"store: the standby gets {writesKept} of {Lag} writes, and the rest are lost");
        (_ahead, LostWrites) = (null, LostWrites + Lag - writesKept);
        int writes = 0;
        foreach (var call in _waiting)
        {
            writes += call.IsWrite ? 1 : 0;
            (writes <= writesKept ? call.Confirm : call.Fail)();
        }

        _waiting.Clear();
    }

    private sealed record WaitingCall(bool IsWrite, Action Confirm, Action Fail);
}
