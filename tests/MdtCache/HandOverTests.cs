using Bwmms.MdtCache;
using static Bwmms.Tests.RecordingPort;

namespace Bwmms.Tests;

public class HandOverTests
{
    private readonly RecordingPort _port = new(capacity: 8);

    [Fact]
    public async Task A_range_that_is_merged_ends_at_once_although_a_caller_still_has_its_earlier_hint()
    {
        var (part, whole) = (RangeKey.Around(5, 8), RangeKey.Around(5, 16));
        Assert.True(_port.Table.TrySwitch(Ranges.Auto));
        var asked = _port.Acquire(5);
        _port.Table.Accept(part, new HostDecision(There));
        _port.Table.Accept(part, new HostDecision(Here, Grant: 1));
        _port.Table.Accept(whole, new HostDecision(Here, Grant: 2));
        _port.Table.Recall(whole, grant: 2, taker: There);

        using (var later = await _port.Acquire(6))
        {
            Assert.Equal(There, later.Host);
        }

        (await asked).Dispose();
        _port.Table.CheckIntegrity();
    }

    [Theory]
    [InlineData(RequestKind.Lookup)]
    [InlineData(RequestKind.Modify)]
    [InlineData(RequestKind.Unlink)]
    [InlineData(RequestKind.Link)]
    [InlineData(RequestKind.Rename)]
    public async Task A_recall_waits_for_requests_in_progress_and_new_ones_wait_for_it(RequestKind kind)
    {
        var inProgress = _port.Hold(5, kind: kind);
        _port.Table.Recall(Key(5), grant: 5, taker: There);
        var late = _port.Acquire(5);
        Assert.Empty(_port.Released);
        Assert.False(late.IsCompleted);

        inProgress.Dispose();
        Assert.Equal([(5, 5, true)], _port.Released);
        Assert.Equal(There, (await late).Host);
        _port.Table.CheckIntegrity();
    }

    [Fact]
    public void A_key_that_is_already_evicted_is_released_at_once_on_recall()
    {
        _port.Table.Recall(Key(5), grant: 9, taker: There);
        Assert.Equal([(5, 9, true)], _port.Released);
    }

    [Fact]
    public async Task A_taker_gets_to_use_the_key_even_if_a_recall_follows_the_grant_at_once()
    {
        _port.Use(There, 5);
        var taking = _port.Acquire(5, Intent.Take);
        _port.Table.Accept(Key(5), new HostDecision(There));
        Assert.False(taking.IsCompleted);

        _port.Table.Accept(Key(5), new HostDecision(Here, 7));
        _port.Table.Recall(Key(5), grant: 7, taker: There);
        Assert.True((await taking).IsHosted);
        Assert.Empty(_port.Released);
    }

    [Fact]
    public async Task A_taker_that_joins_a_plain_question_asks_again_if_the_answer_is_a_hint()
    {
        var (reader, taker) = (_port.Acquire(5), _port.Acquire(5, Intent.Take));
        _port.Table.Accept(Key(5), new HostDecision(There));

        Assert.Equal(There, (await reader).Host);
        Assert.False(taker.IsCompleted);
        Assert.Equal([(5, Intent.Place), (5, Intent.Take)], _port.Asked);
    }

    [Fact]
    public void A_hint_follows_a_correction_but_never_to_this_server()
    {
        _port.Use(There, 5);
        _port.Table.CorrectHint(Key(5), There, newHost: 3);
        using (var handle = _port.Hold(5))
        {
            Assert.Equal(3u, handle.Host);
        }

        _port.Table.CorrectHint(Key(5), 3, newHost: Here);
        Assert.False(_port.Acquire(5).IsCompleted);
    }

    [Fact]
    public async Task After_the_lease_is_lost_nothing_is_served_or_given_back()
    {
        _port.Use(Here, 1);
        var held = _port.Hold(2);
        var waiting = _port.Acquire(3);
        _port.Table.Close(new TimeoutException());
        held.Dispose();

        await Assert.ThrowsAsync<TimeoutException>(() => waiting);
        await Assert.ThrowsAsync<TimeoutException>(() => _port.Acquire(1));
        Assert.Equal(1, _port.Table.EvictIdle(TimeSpan.Zero));
        Assert.Empty(_port.Released);
        _port.Table.CheckIntegrity();
    }
}
