using System.Runtime.InteropServices;

namespace Bwmms.Verification;

/// <summary>Turns what was seen of one key into steps of a net, whose two parties are called a and b.</summary>
internal interface IPlayer<TEvent>
    where TEvent : struct
{
    void Play(TEvent seen, string party, string other);
}

/// <summary>
/// What a run did, kept so that it can be played on a net afterwards. A net has one key and two parties, which are servers or
/// holders of locks. So the log is played once for each key and pair that is followed, without the events of all others.
/// </summary>
internal sealed class RunLog<TEvent>(NetSteps net, Func<FiringSequence, InodeKey, IPlayer<TEvent>> newPlayer, Func<TimeSpan> clock)
    where TEvent : struct
{
    // What concerns all the keys of a party, such as its lease, is kept under this.
    private static InodeKey? EveryKey => null;

    private readonly Dictionary<(InodeKey? Key, string Party), List<Line>> _lines = [];
    private readonly Dictionary<InodeKey, List<(string A, string? B)>> _pairs = [];
    private readonly Dictionary<InodeKey, (long Position, string Bound)> _ends = [];

    /// <summary>That of the latest event. Positions go up by two, which leaves room for <see cref="AddBefore"/>.</summary>
    public long Position { get; private set; }

    public IEnumerable<InodeKey> Keys => _pairs.Keys;

    public void Add(string party, TEvent seen) => Insert(Position += 2, EveryKey, party, seen);

    public void Add(InodeKey key, string party, TEvent seen) => Insert(Position += 2, key, party, seen);

    /// <summary>For an event that is seen only after a later one.</summary>
    public void AddBefore(long position, InodeKey key, string party, TEvent seen) => Insert(position - 1, key, party, seen);

    /// <summary>Follows a key at two parties, from the start of the run. A party with no other is followed alone, until it is in a pair.</summary>
    public void Follow(InodeKey key, string? other, string party)
    {
        var pairs = CollectionsMarshal.GetValueRefOrAddDefault(_pairs, key, out _) ??= [];
        if (other is null || other == party)
        {
            pairs.AddRange(pairs.Exists(pair => pair.A == party || pair.B == party) ? [] : [(party, null)]);
        }
        else if (!pairs.Contains((other, party)) && !pairs.Contains((party, other)))
        {
            pairs.RemoveAll(pair => pair.B is null && (pair.A == party || pair.A == other));
            pairs.Add((other, party));
        }
    }

    /// <summary>From now on the key is beyond the net, for every pair.</summary>
    public void LeaveBounds(InodeKey key, string bound) => _ends.TryAdd(key, (Position, bound));

    /// <summary>The violation is the earliest, or null if every sequence is one of the net.</summary>
    public (NetCounts Counts, string? Violation) Check()
    {
        var counts = new NetCounts(net);
        (long Position, string? Text) first = (long.MaxValue, null);
        foreach (var (key, (a, b)) in _pairs.SelectMany(followed => followed.Value.Select(pair => (followed.Key, pair))))
        {
            var sequence = new FiringSequence(net);
            var last = Play(sequence, key, a, b);
            counts.Add(sequence);
            if (sequence.Violation is { } violation && last.Position < first.Position)
            {
                string parties = b is null ? $"a as {a}" : $"a as {a} and b as {b}";
                first = (last.Position, $"the {net.Name} net, for {key} with {parties}, at {last.Time.TotalSeconds:F6} s: {violation}");
            }
        }

        return (counts, first.Text);
    }

    private void Insert(long position, InodeKey? key, string party, TEvent seen) =>
        (CollectionsMarshal.GetValueRefOrAddDefault(_lines, (key, party), out _) ??= []).Add(new Line(position, clock(), party, seen));

    /// <summary>Returns the last line that was played.</summary>
    private Line Play(FiringSequence sequence, InodeKey key, string a, string? b)
    {
        List<Line> lines = [.. LinesOf(EveryKey, a), .. LinesOf(key, a), .. LinesOf(EveryKey, b), .. LinesOf(key, b)];
        lines.Sort((one, another) => one.Position.CompareTo(another.Position));
        var (player, end, last) = (newPlayer(sequence, key), _ends.GetValueOrDefault(key, (Position: long.MaxValue, Bound: "")), default(Line));
        foreach (var line in lines.TakeWhile(line => line.Position <= end.Position && !sequence.HasEnded))
        {
            last = line;
            player.Play(line.Seen, line.Party == a ? "a" : "b", line.Party == a ? "b" : "a");
        }

        if (end.Position != long.MaxValue)
        {
            sequence.LeaveBounds(end.Bound);
        }

        return last;
    }

    private List<Line> LinesOf(InodeKey? key, string? party) => party is null ? [] : _lines.GetValueOrDefault((key, party), []);

    private readonly record struct Line(long Position, TimeSpan Time, string Party, TEvent Seen);
}
