using System.Numerics;

namespace Bwmms.Replay;

/// <summary>Finds the busiest second of a trace, whose lines may be somewhat out of order.</summary>
internal sealed class PeakRate
{
    // A line that is more than this many seconds late is counted without the others of its second.
    private const int SecondsKept = 4096;

    // With fewer different times, they could all be multiples of something by chance, though hardly of a minute.
    private const int LeastTicks = 8;

    private readonly (long Second, long Count)[] _recent = new (long, long)[SecondsKept];
    private (double First, double Last) _span = (double.MaxValue, double.MinValue);
    private long _timed;
    private long _untimed;
    private long _most;
    private long _secondsSeen;

    // What all times are a whole multiple of: 60 for a log that has only minutes.
    private long _tickSeconds;

    /// <summary>Operations a second. Null unless most operations have a time, and not all the same one.</summary>
    public double? Value => _timed < _untimed || _span.Last <= _span.First
        ? null
        : Math.Max((double)_most / TickSeconds, (_timed - 1) / (_span.Last - _span.First));

    private long TickSeconds => _secondsSeen >= LeastTicks ? _tickSeconds : _secondsSeen > 2 && _tickSeconds % 60 == 0 ? 60 : 1;

    public void Add(double? time)
    {
        if (time is not { } seconds)
        {
            _untimed++;
            return;
        }

        long second = (long)Math.Clamp(Math.Floor(seconds), int.MinValue, 1L << 40);
        ref var slot = ref _recent[second & (SecondsKept - 1)];
        if (slot.Count == 0 || slot.Second != second)
        {
            slot = (second, 0);
            _secondsSeen++;
            _tickSeconds = second == seconds ? (long)BigInteger.GreatestCommonDivisor(_tickSeconds, second) : 1;
        }

        (_timed, _most) = (_timed + 1, Math.Max(_most, ++slot.Count));
        _span = (Math.Min(_span.First, seconds), Math.Max(_span.Last, seconds));
    }
}
