using Bwmms.BalancerServer;

namespace Bwmms.Verification;

/// <summary>Moves, splits and merges as the rebalancer does, but at random and far more often.</summary>
internal sealed class Reshuffler(SimWorld world, Gmdt table)
{
    public void Step()
    {
        var key = world.Pick([.. table.Hosts]).Key;
        if (!table.CanReshape || !table.Ranges.IsRange(key) || world.Chance(0.25))
        {
            table.Move(key, world.Pick(table.Attached));
        }
        else if (world.Chance(0.5))
        {
            Merge(RangeKey.Around(key.Ino, (uint)Math.Min(key.Version * world.Pick([2ul, 2ul, 4ul]), RangeKey.LargestSize)));
        }
        else if (key.Version > 1 && table.IsSettled(key))
        {
            Split(key);
        }
    }

    private void Split(InodeKey range)
    {
        if (world.Chance(0.5))
        {
            table.Split(range);
            return;
        }

        ulong ino = range.Ino + (ulong)world.Random.NextInt64(range.Version);
        table.Move(RangeKey.Around(ino, Math.Max(1, range.Version >> world.Random.Next(1, 4))), world.Pick(table.Attached));
    }

    private void Merge(InodeKey span)
    {
        var parts = table.Map.Overlapping(span).ToList();
        if (parts.Count > 1 && parts.TrueForAll(part => table.IsSettled(part) && table.HostOf(part) == table.HostOf(parts[0])))
        {
            table.Merge(span);
        }
    }
}
