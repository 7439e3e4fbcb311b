using Bwmms.Runtime;
using Microsoft.Extensions.Time.Testing;

namespace Bwmms.Tests;

public class StrandTests
{
    private readonly ThreadPoolStrand _strand = new();

    [Fact]
    public async Task Work_that_is_handed_off_runs_off_the_strand_and_may_wait_for_it()
    {
        using var strandIsFree = new ManualResetEventSlim();
        var work = new Work(() =>
        {
            _strand.Post(strandIsFree.Set);
            return SynchronizationContext.Current is null && strandIsFree.Wait(Eventually.Timeout);
        });

        _strand.Post(() => _strand.HandOff(work));

        Assert.True(await work.Task);
    }

    [Fact]
    public async Task Work_that_is_handed_off_does_not_run_inside_a_caller_who_lent_its_thread()
    {
        using var callerIsBack = new ManualResetEventSlim();
        var work = new Work(() => callerIsBack.Wait(Eventually.Timeout));

        await Task.Run(() => _strand.RunOrPost(_ => _strand.HandOff(work), null));
        callerIsBack.Set();

        Assert.True(await work.Task);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_borrowed_thread_runs_what_is_posted_unless_it_is_returned(bool isReturned)
    {
        var ranOn = new TaskCompletionSource<Thread>(TaskCreationOptions.RunContinuationsAsynchronously);
        var lender = new Thread(() => _strand.RunOrPost(
            _ =>
            {
                _strand.Post(() => ranOn.SetResult(Thread.CurrentThread));
                if (isReturned)
                {
                    _strand.ReturnThread();
                }
            },
            null));
        lender.Start();

        Assert.Equal(isReturned, await ranOn.Task != lender);
    }

    [Fact]
    public async Task The_coarse_clock_stands_still_for_one_callback_only()
    {
        var clock = new FakeTimeProvider();
        long start = clock.GetTimestamp();
        List<long> readings = [];
        var done = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);

        _strand.Post(() =>
        {
            _strand.Post(() => readings.Add(_strand.CoarseTimestamp(clock)));
            _strand.Post(done.SetResult);
            readings.Add(_strand.CoarseTimestamp(clock));
            clock.Advance(TimeSpan.FromSeconds(1));
            readings.Add(_strand.CoarseTimestamp(clock));
        });
        await done.Task;

        Assert.Equal([start, start, clock.GetTimestamp()], readings);
    }

    private sealed class Work(Func<bool> run) : TaskCompletionSource<bool>(TaskCreationOptions.RunContinuationsAsynchronously), IThreadPoolWorkItem
    {
        public void Execute() => SetResult(run());
    }
}
