using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Edge;

/// <summary>Counts the disk's errors, and decides when it is failing. The tier fetches nothing for a failing disk.</summary>
internal sealed class DiskHealth(Node node)
{
    private const int MaxDamagedInARow = 3;
    private static readonly TimeSpan FirstPause = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan LongestPause = TimeSpan.FromMinutes(5);

    // Errors that are closer together than this belong to one spell of trouble.
    private static readonly TimeSpan Calm = TimeSpan.FromMinutes(10);

    private TimeSpan _pause;
    private Deadline? _probeAt;
    private Deadline? _failuresEnd;
    private Deadline? _damageEnds;
    private int _damagedInARow;

    public bool IsFailing => _probeAt is not null;

    public bool IsProbeDue => _probeAt is { HasPassed: true };

    public long Errors { get; set; }

    public long Damaged { get; set; }

    public void Fail(string reason)
    {
        if (!IsFailing)
        {
            // A disk can pass the probe and fail again, which wastes the fetches in flight. So each relapse doubles the pause.
            _pause = _failuresEnd is { HasPassed: false } ? TimeSpan.FromTicks(Math.Min(2 * _pause.Ticks, LongestPause.Ticks)) : FirstPause;
            _probeAt = node.In(_pause);
            node.Log.DiskFailing(reason);
        }
    }

    public void Recover()
    {
        (_probeAt, _failuresEnd) = (null, node.In(Calm));
        node.Log.DiskWorks();
    }

    /// <summary>A crash can damage many blobs on a sound disk. So only those that are <paramref name="isOfThisRun"/> count against it.</summary>
    public void NoteDamage(long blob, string reason, bool isOfThisRun)
    {
        if (_damageEnds is not { HasPassed: false })
        {
            _damagedInARow = 0;
            node.Log.Damaged(blob, reason);
        }

        (Damaged, _damageEnds) = (Damaged + 1, node.In(Calm));
        if (isOfThisRun && ++_damagedInARow >= MaxDamagedInARow)
        {
            _damagedInARow = 0;
            Fail($"it keeps damaging blobs: {reason}");
        }
    }
}
