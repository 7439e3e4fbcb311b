using Bwmms.Runtime;
using Microsoft.Extensions.Time.Testing;

namespace Bwmms.Tests;

public class BusyPollingTests
{
    private readonly FakeTimeProvider _clock = new();
    private readonly BusyPolling _polling;
    private TimeSpan _yieldTakes = TimeSpan.FromMicroseconds(100);

    public BusyPollingTests()
    {
        Assert.SkipWhen(Environment.ProcessorCount == 1, "needs two processors, since no thread polls on one");
        _polling = new(_clock, () => _clock.Advance(_yieldTakes));
        _polling.OnWork();
    }

    [Fact]
    public void A_thread_polls_for_a_moment_and_not_again_until_a_wait_has_been_short() =>
        Assert.Equal((6, 0, 6), (PollsUntilWork(), PollsUntilWork(), PollsUntilWork()));

    [Fact]
    public void A_yield_that_loses_the_processor_to_another_program_stops_the_polling_for_a_while()
    {
        _yieldTakes = TimeSpan.FromMilliseconds(3);
        Assert.Equal((1, 0, 0, 0), (PollsUntilWork(), PollsUntilWork(), PollsUntilWork(), PollsUntilWork()));

        _clock.Advance(TimeSpan.FromMilliseconds(300));
        Assert.Equal(1, PollsUntilWork());
    }

    /// <summary>The work comes as soon as the thread has given up polling.</summary>
    private int PollsUntilWork()
    {
        int polls = 0;
        while (_polling.GoesOn())
        {
            polls++;
        }

        _polling.OnWork();
        return polls;
    }
}
