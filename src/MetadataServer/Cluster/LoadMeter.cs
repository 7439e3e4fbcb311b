using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>
/// Counts the requests that this server finishes, and keeps an even sample of their keys for the balancer. A report is due after a few
/// requests at first, and then after half as many again as all before, so new load is spread at once and steady load costs little.
/// </summary>
internal sealed class LoadMeter(Node node, Action reportIsDue)
{
    private const int FirstReportAfter = 256;
    private const int MaxSamples = 512;
    private const int MaxNewInodes = 65_536;

    // A null is a request that the balancer cannot move.
    private readonly List<InodeKey?> _samples = [];

    // Those made since the report before last. Their numbers will be cold by the time that they could be moved, but not their directories.
    private readonly BoundedMap<InodeKey, InodeKey> _madeIn = new(MaxNewInodes);
    private (long Timestamp, TimeSpan Busy) _since = (node.Clock.GetTimestamp(), node.Strand.BusyTime);
    private long _reported;
    private uint _requests;
    private int _sampleOneIn = 1;
    private int _untilSample = 1;

    public bool IsEmpty => _requests == 0;

    public void Count(InodeKey? key)
    {
        if (--_untilSample == 0)
        {
            Sample(key is { } known && _madeIn.TryPeek(known, out var directory) ? directory : key);
        }

        if (++_requests == Math.Max(FirstReportAfter, _reported / 2))
        {
            reportIsDue();
        }
    }

    public void NoteMade(InodeKey key, InodeKey directory) => _madeIn.Set(key, directory);

    /// <summary>What has been counted since the last call.</summary>
    public Load Take()
    {
        double busy = (node.Strand.BusyTime - _since.Busy) / node.Clock.GetElapsedTime(_since.Timestamp);
        var heat = _samples.OfType<InodeKey>().CountBy(key => key)
            .Select(same => new Heat(same.Key, (uint)Math.Round((double)same.Value * _requests / _samples.Count)));
        var load = new Load(_requests, busy > 0 ? (uint)(100 * Math.Min(busy, 1)) : 0, [.. heat]);
        _reported += _requests;
        Clear();
        return load;
    }

    /// <summary>The load has ended, and the next may be quite another.</summary>
    public void Restart()
    {
        _reported = 0;
        Clear();
        _madeIn.Age();
    }

    private void Clear()
    {
        (_since, _requests, _sampleOneIn, _untilSample) = ((node.Clock.GetTimestamp(), node.Strand.BusyTime), 0, 1, 1);
        _samples.Clear();
        _madeIn.Age();
    }

    private void Sample(InodeKey? key)
    {
        _samples.Add(key);
        if (_samples.Count == MaxSamples)
        {
            for (int i = 0; i < MaxSamples / 2; i++)
            {
                _samples[i] = _samples[(2 * i) + node.Random.Next(2)];
            }

            _samples.RemoveRange(MaxSamples / 2, MaxSamples / 2);
            _sampleOneIn *= 2;
        }

        // At random gaps, or a client that goes round its files could always be seen at the same one.
        _untilSample = node.Random.Next(1, 2 * _sampleOneIn);
    }
}
