using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>
/// Counts the requests that this server finishes, and keeps a uniform sample of their keys for the balancer. The first report is due
/// after a few requests, and each later one when the total has grown by half. So a new load is spread quickly, and a steady load costs
/// few reports.
/// </summary>
internal sealed class LoadMeter(Node node, Action reportIsDue)
{
    private const int FirstReportAfter = 256;
    private const int MaxSamples = 512;
    private const int MaxNewInodes = 65_536;

    // A null stands for a request whose load the balancer cannot move.
    private readonly List<InodeKey?> _samples = [];

    // The directory of each inode that was created since the report before last. Requests for such an inode are charged to its directory:
    // a new inode will be cold before it could be moved, but its directory stays hot.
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

    /// <summary>Returns the load since the previous call, and starts a new count.</summary>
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

    /// <summary>Goes back to frequent reports, because the load has ended and the next one may be different.</summary>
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

        // The gap is random. With a fixed gap, a client that cycles through its files could always be sampled at the same file.
        _untilSample = node.Random.Next(1, 2 * _sampleOneIn);
    }
}
