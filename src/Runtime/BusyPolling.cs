using System.Diagnostics;

namespace Bwmms.Runtime;

/// <summary>
/// Lets a thread that has run out of work poll for a moment before it sleeps. A program that makes one call after another then does not wait for
/// the thread to wake up. The thread polls only while its last wait was that short, so sparse work costs no processor time.
/// </summary>
internal sealed class BusyPolling
{
    // About one round trip and one commit.
    private static readonly TimeSpan Longest = TimeSpan.FromMicroseconds(600);

    private long? _idleSince;
    private bool _paysOff;

    /// <summary>Call it when there is no work. Returns true, after giving other threads a turn, if the caller should look again.</summary>
    public bool GoesOn()
    {
        if (Stopwatch.GetElapsedTime(_idleSince ??= Stopwatch.GetTimestamp()) >= Longest || !_paysOff)
        {
            return false;
        }

        Thread.Yield();
        return true;
    }

    public void OnWork() =>
        (_paysOff, _idleSince) = (Environment.ProcessorCount > 1 && (_idleSince is not { } since || Stopwatch.GetElapsedTime(since) < Longest), null);
}
