using Bwmms.Edge;
using Bwmms.Protocol;

namespace Bwmms.Tests;

public class EvictionOrderTests
{
    [Fact]
    public void GDSF_evicts_the_least_valuable_and_raises_L_to_its_value()
    {
        var order = new EvictionOrder<string>(capacity: 100, Eviction.Gdsf);
        order.Admit("popular", size: 50, frequency: 10);
        order.Admit("rare", size: 50, frequency: 1);
        Assert.Equal(["rare"], order.Admit("small", size: 10, frequency: 1));
        Assert.Equal((1 / 50.0, (1 / 50.0) + (1 / 10.0)), (order.Floor, order.ValueOf("small")));
    }

    [Fact]
    public void A_newcomer_that_is_worth_less_than_its_victims_stays_out_and_evicts_nothing()
    {
        var order = new EvictionOrder<string>(capacity: 100, Eviction.Gdsf);
        order.Admit("popular", size: 50, frequency: 10);
        order.Admit("rare", size: 50, frequency: 1);
        Assert.Null(order.Admit("large", size: 90, frequency: 3));
        Assert.Null(order.Admit("too large", size: 101, frequency: 1000, isForced: true));
        Assert.Equal((100, 0), (order.Used, order.Floor));
        Assert.Equal(["rare", "popular"], order.Admit("large", size: 90, frequency: 30));
    }

    [Fact]
    public void What_was_popular_long_ago_gives_way_in_the_end()
    {
        var order = new EvictionOrder<int>(capacity: 100, Eviction.Gdsf);
        order.Admit(0, size: 50, frequency: 10);
        Assert.Contains(0, Enumerable.Range(1, 15).SelectMany(item => order.Admit(item, size: 50, frequency: 1)!));
    }

    [Fact]
    public void Maintenance_waits_for_readers_and_an_updater_who_work_side_by_side()
    {
        var entry = new EntryLock();
        var turns = Array.ConvertAll([LockMode.S, LockMode.SX, LockMode.S, LockMode.X, LockMode.S], entry.TakeAsync);
        Assert.Equal([true, true, true, false, false], turns.Select(turn => turn.IsCompleted));
        Array.ForEach(turns[..3], turn => turn.Result.Dispose());
        Assert.Equal([true, false], turns[3..].Select(turn => turn.IsCompleted));
    }
}
