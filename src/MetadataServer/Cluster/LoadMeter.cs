using System.Runtime.InteropServices;
using Bwmms.MdtCache;
using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

/// <summary>Counts the steps that this server runs, and from a sample of them finds its busiest keys and ranges.</summary>
internal sealed class LoadMeter(Node node, Ranges ranges)
{
    private const int SampleOneIn = 8;
    private const int MaxTracked = 4096;
    private const int Reported = 32;

    private readonly Dictionary<InodeKey, uint> _steps = [];
    private uint _total;
    private (long Timestamp, TimeSpan Busy) _since = (node.Clock.GetTimestamp(), node.Strand.BusyTime);

    public void Count(InodeKey key, bool isCovered)
    {
        _total++;
        if (node.Random.Next(SampleOneIn) == 0)
        {
            Sample(key);
            if (isCovered)
            {
                Sample(ranges.Of(key.Ino));
            }
        }
    }

    /// <summary>What has been counted since the last call; null if that is nothing.</summary>
    public Load? Take()
    {
        double busy = (node.Strand.BusyTime - _since.Busy) / node.Clock.GetElapsedTime(_since.Timestamp);
        var hottest = _steps.OrderByDescending(hot => hot.Value).Take(Reported).Select(hot => new Heat(hot.Key, hot.Value));
        var load = _total == 0 ? null : new Load(_total, (uint)(100 * Math.Min(busy, 1)), [.. hottest]);
        _since = (node.Clock.GetTimestamp(), node.Strand.BusyTime);
        _total = 0;
        _steps.Clear();
        return load;
    }

    // What is busy is seen early, before the table can be full.
    private void Sample(InodeKey key)
    {
        if (_steps.Count < MaxTracked || _steps.ContainsKey(key))
        {
            CollectionsMarshal.GetValueRefOrAddDefault(_steps, key, out _) += SampleOneIn;
        }
    }
}
