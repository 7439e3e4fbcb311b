using Bwmms.MdtCache;
using Bwmms.Protocol;

namespace Bwmms.Replay;

internal enum Cause
{
    /// <summary>A question about a key that this server has not had.</summary>
    FirstTouch,

    /// <summary>A question about a key that it had, and evicted.</summary>
    Eviction,

    /// <summary>A question after its hint proved wrong.</summary>
    StaleHint,

    /// <summary>A request to take a key, or the release that answers a recall.</summary>
    HandOver,

    /// <summary>Any other release.</summary>
    Release,
}

/// <summary>Says why each key was sent to the balancer, from how it last left the sender's table. Safe for concurrent callers.</summary>
internal sealed class TrafficLedger
{
    private readonly Lock _lock = new();

    // By inode number, so that a trace which makes and removes files without end does not grow this.
    private readonly Dictionary<(uint Host, ulong Ino, uint Version), (uint Generation, Cause Cause)> _exits = [];
    private readonly HashSet<(uint Host, InodeKey Key)> _recalled = [];
    private readonly long[] _keys = new long[Enum.GetValues<Cause>().Length];

    /// <summary>Returns the keys so far, by <see cref="Cause"/>, and forgets everything.</summary>
    public long[] Take()
    {
        lock (_lock)
        {
            long[] keys = [.. _keys];
            Array.Clear(_keys);
            _exits.Clear();
            return keys;
        }
    }

    public void OnTransition(uint host, InodeKey key, EntryState from, Trigger trigger, EntryState to)
    {
        lock (_lock)
        {
            if (from == EntryState.HandingOver)
            {
                _recalled.Add((host, key));
            }
            else if (to == EntryState.NoEntry)
            {
                _exits[(host, key.Ino, key.Version)] = (key.Generation, trigger == Trigger.FreeStale ? Cause.StaleHint : Cause.Eviction);
            }
        }
    }

    public void OnSent(uint host, Asks asks)
    {
        lock (_lock)
        {
            _keys[(int)Cause.HandOver] += asks.Keeps.Count;
            foreach (var held in asks.Releases)
            {
                _keys[(int)(_recalled.Remove((host, held.Key)) ? Cause.HandOver : Cause.Release)]++;
            }

            foreach (var ask in asks.Questions)
            {
                bool hadIt = _exits.TryGetValue((host, ask.Key.Ino, ask.Key.Version), out var exit) && exit.Generation == ask.Key.Generation;
                _keys[(int)(ask.Intent == Intent.Take ? Cause.HandOver : hadIt ? exit.Cause : Cause.FirstTouch)]++;
            }
        }
    }
}
