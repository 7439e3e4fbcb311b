namespace Bwmms.Runtime;

/// <summary>
/// Lets a thread that has run out of work poll for a moment before it sleeps. A program that makes one call after another then does not wait for
/// the thread to wake up. The thread polls only while its last wait was that short, so sparse work costs no processor time.
/// </summary>
/// <remarks>
/// On a busy machine polling does harm: a yield gives another program a whole time slice, where a thread that slept would be woken at once. So
/// a long yield stops the polling for long enough to make that loss negligible.
/// </remarks>
internal sealed class BusyPolling(TimeProvider clock, Action yield)
{
    private const int PausePerTimeLost = 100;

    // About one round trip and one commit.
    private static readonly TimeSpan Longest = TimeSpan.FromMicroseconds(600);
    private static readonly TimeSpan LongestYield = TimeSpan.FromMilliseconds(1);
    private static readonly TimeSpan LongestPause = TimeSpan.FromSeconds(1);

    private long? _idleSince;
    private bool _paysOff;
    private Deadline? _pause;

    public BusyPolling()
        : this(TimeProvider.System, () => Thread.Yield())
    {
    }

    /// <summary>Call it when there is no work. Returns true, after giving other threads a turn, if the caller should look again.</summary>
    public bool GoesOn()
    {
        long now = clock.GetTimestamp();
        if (clock.GetElapsedTime(_idleSince ??= now, now) >= Longest || !_paysOff || _pause is { HasPassed: false })
        {
            return false;
        }

        yield();
        var lost = clock.GetElapsedTime(now);
        _pause = lost > LongestYield ? new Deadline(clock, lost * PausePerTimeLost).AtMost(LongestPause) : null;
        return true;
    }

    public void OnWork() =>
        (_paysOff, _idleSince) = (Environment.ProcessorCount > 1 && (_idleSince is not { } since || clock.GetElapsedTime(since) < Longest), null);
}
