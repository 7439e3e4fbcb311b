using Bwmms.MdtCache;
using Bwmms.Protocol;

namespace Bwmms.Replay;

internal enum Cause
{
    /// <summary>A question about a key that the server has never had in its table.</summary>
    FirstTouch,

    /// <summary>A question about a key that the server has evicted.</summary>
    Eviction,

    /// <summary>A question after the server's hint has proved wrong.</summary>
    StaleHint,

    /// <summary>A request to take a key, or the release that answers a recall.</summary>
    HandOver,

    /// <summary>Any other release.</summary>
    Release,
}

/// <summary>
/// Finds the <see cref="Cause"/> of each key that a server sends to the balancer, from how that key last left the server's table. Safe for
/// concurrent callers.
/// </summary>
internal sealed class TrafficLedger
{
    private readonly Lock _lock = new();

    // Keyed by inode number without the generation, so that a trace that keeps making and removing files does not grow this table.
    private readonly Dictionary<(uint Host, ulong Ino, uint Version), (uint Generation, Cause Cause)> _exits = [];
    private readonly HashSet<(uint Host, InodeKey Key)> _recalled = [];
    private readonly long[] _keys = new long[Enum.GetValues<Cause>().Length];

    /// <summary>Returns the counts so far, indexed by <see cref="Cause"/>, and starts again.</summary>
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
            else if (to == EntryState.NoEntry && !IsForAnyRange(key))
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
                _keys[(int)(ask.Intent == Intent.Take ? Cause.HandOver : CauseOfMiss(host, ask.Key))]++;
            }
        }
    }

    /// <summary>When ranges size themselves, a question names only an inode number, and the balancer chooses the range.</summary>
    private static bool IsForAnyRange(InodeKey key) => key is { Generation: 0, Version: 0 };

    private Cause CauseOfMiss(uint host, InodeKey asked)
    {
        foreach (var key in IsForAnyRange(asked) ? Enumerable.Range(0, 32).Select(bit => RangeKey.Around(asked.Ino, 1u << bit)) : [asked])
        {
            if (_exits.TryGetValue((host, key.Ino, key.Version), out var exit) && exit.Generation == key.Generation)
            {
                return exit.Cause;
            }
        }

        return Cause.FirstTouch;
    }
}
