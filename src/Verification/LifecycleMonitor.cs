using System.Text.Json;
using Bwmms.BalancerServer;
using Bwmms.MdtCache;
using Bwmms.Petri;

namespace Bwmms.Verification;

/// <summary>
/// Plays every transition of running tables on the lifecycle net, with one token for each entry, and checks invariant 1
/// whenever a key becomes hosted. Safe for concurrent callers.
/// </summary>
/// <param name="isLive">Whether an incarnation can still serve or write.</param>
/// <param name="violated">Hears of each violation, under the lock of the table that caused it.</param>
internal sealed class LifecycleMonitor(Func<uint, bool> isLive, Action<string> violated)
{
    private static readonly PetriNet Net = PetriNet.Lifecycle;
    private static readonly int[] Places = [.. Enum.GetValues<EntryState>().Select(state => IndexOf(Net.Places, NameOf(state), p => p.Name))];
    private static readonly int[] Transitions =
        [.. Enum.GetValues<Trigger>().Select(trigger => IndexOf(Net.Transitions, NameOf(trigger), t => t.Name))];

    private readonly Lock _lock = new();
    private readonly Dictionary<(uint Host, InodeKey Key), EntryState> _tokens = [];
    private readonly Dictionary<InodeKey, List<uint>> _hosts = [];
    private readonly HashSet<InodeKey> _ranges = [];
    private readonly HashSet<(uint Host, InodeKey Key)> _lost = [];
    private readonly long[] _fired = new long[Net.Transitions.Count];

    /// <summary>How often each transition of the net has fired, in the net's order.</summary>
    public Dictionary<string, long> Firings
    {
        get
        {
            lock (_lock)
            {
                return Net.Transitions.Zip(_fired).ToDictionary(pair => pair.First.Name, pair => pair.Second);
            }
        }
    }

    /// <summary>Hears of each transition that the net allows, with its server and key.</summary>
    public Action<uint, InodeKey, Trigger>? Fired { get; set; }

    public static string NameOf(EntryState state) => JsonNamingPolicy.KebabCaseLower.ConvertName(state.ToString());

    public static string NameOf(Trigger trigger) => JsonNamingPolicy.SnakeCaseLower.ConvertName(trigger.ToString());

    public void Observe(uint host, InodeKey key, EntryState from, Trigger trigger, EntryState to)
    {
        lock (_lock)
        {
            _tokens.Remove((host, key), out var token);
            if (token != from || !IsArc(token, trigger, to))
            {
                violated($"the net has no {NameOf(trigger)} from {NameOf(token)} to {NameOf(to)}, which server {host} fired for {key}");
                return;
            }

            _fired[Transitions[(int)trigger]]++;
            Fired?.Invoke(host, key, trigger);
            if (to != EntryState.NoEntry)
            {
                _tokens.Add((host, key), to);
            }

            if (to == EntryState.Lost)
            {
                _lost.Add((host, key));
            }

            if (IsHosted(to) && !IsHosted(from))
            {
                AddHost(key, host);
            }
            else if (IsHosted(from) && !IsHosted(to) && _hosts[key].Remove(host) && _hosts[key].Count == 0)
            {
                _hosts.Remove(key);
                _ranges.Remove(key);
            }
        }
    }

    /// <summary>The keys that live servers host.</summary>
    public List<(InodeKey Key, uint Host)> Hosted()
    {
        lock (_lock)
        {
            return [.. _hosts.SelectMany(pair => pair.Value.Where(isLive).Select(host => (pair.Key, host)))];
        }
    }

    /// <summary>Whether an incarnation hosted a key to its end, and so never released it, and no live server hosts it now.</summary>
    public bool WasLastHost(uint host, InodeKey key)
    {
        lock (_lock)
        {
            return _lost.Contains((host, key)) && _hosts.GetValueOrDefault(key)?.Any(isLive) != true;
        }
    }

    /// <summary>Whether a server hosts an inode number, or still has requests on it from before it lost its lease.</summary>
    public bool Holds(Func<uint, bool> server, ulong ino)
    {
        lock (_lock)
        {
            foreach (var ((host, key), state) in _tokens)
            {
                if (key.Ino == ino && key.Generation > 0 && (IsHosted(state) || state == EntryState.Lost) && server(host))
                {
                    return true;
                }
            }

            return false;
        }
    }

    /// <summary>Invariant 2, for a cluster at rest: null if it holds, and otherwise one difference. Call on the balancer's strand.</summary>
    public string? CompareWith(Balancer balancer)
    {
        if (balancer.Leadership?.Table is not { } gmdt)
        {
            return "no balancer leads";
        }

        var hosted = Hosted();
        return gmdt.Hosts.Except(hosted).Select(pair => $"invariant 2: the GMDT has {pair.Key} on server {pair.Host}, which does not host it")
            .Concat(hosted.Where(pair => gmdt.HostOf(pair.Key)?.Incarnation != pair.Host)
                .Select(pair => $"invariant 2: server {pair.Host} hosts {pair.Key}, and the GMDT gives it neither that nor its range"))
            .FirstOrDefault();
    }

    private static bool IsHosted(EntryState state) => state is EntryState.Ldt or EntryState.HandingOver;

    private static bool IsArc(EntryState from, Trigger trigger, EntryState to) =>
        Net.Transitions.ElementAtOrDefault(Transitions[(int)trigger]) is { Inputs: [var input], Outputs: [var output] }
        && input.Place == Places[(int)from] && output.Place == Places[(int)to];

    private static int IndexOf<T>(IReadOnlyList<T> nodes, string name, Func<T, string> nameOf) => nodes.Select(nameOf).ToList().IndexOf(name);

    private IEnumerable<uint> HostsOverlapping(InodeKey range) =>
        _ranges.Where(other => other.Covers(range.Ino) || range.Covers(other.Ino)).SelectMany(other => _hosts[other]);

    private void AddHost(InodeKey key, uint host)
    {
        var hosts = _hosts.GetValueOrDefault(key) ?? (_hosts[key] = new(1));
        foreach (uint other in key.Generation > 0 || key.Version == 0 ? hosts : HostsOverlapping(key).Where(other => other != host))
        {
            if (isLive(other) && isLive(host))
            {
                violated($"invariant 1: servers {other} and {host} both host {key}");
            }
        }

        if (key.Generation == 0)
        {
            _ranges.Add(key);
        }

        hosts.Add(host);
    }
}
