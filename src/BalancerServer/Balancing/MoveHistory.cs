namespace Bwmms.BalancerServer;

/// <summary>
/// Damps rebalancing by remembering which inode numbers have moved lately. A moved number must stay on its host for some windows, four
/// times as many after each further move, however its range is split or merged. So a hot spot that alternates for T windows moves a
/// number about log T times.
/// </summary>
internal sealed class MoveHistory
{
    private const int FirstStay = 2;
    private const int LongestStay = 8192;
    private const int MaxRemembered = 4096;

    private readonly List<Move> _moves = [];
    private long _window;

    public void EndWindow()
    {
        _window++;
        _moves.RemoveAll(move => move.Until + LongestStay < _window);
    }

    public bool MustStay(InodeKey key) => Overlapping(key).Any(move => move.Until > _window);

    /// <summary>The longest stay, in windows, among the remembered moves of this key or range. 0 if none of its numbers has moved.</summary>
    public int LastStay(InodeKey key) => Overlapping(key).Select(move => move.Stay).DefaultIfEmpty().Max();

    /// <summary>Whether the range's numbers were all in one range, until some of them were split off and moved.</summary>
    public bool WasSplit(InodeKey range) => Overlapping(range).Any(move => move.Whole.Contains(range));

    /// <summary>
    /// Records a move. <paramref name="grant"/> is the range that <paramref name="key"/> is taken out of, or the key itself if it moves
    /// whole.
    /// </summary>
    public void Add(InodeKey key, InodeKey grant)
    {
        var (span, stay) = (SpanOf(key), Math.Clamp(4 * LastStay(key), FirstStay, LongestStay));
        var whole = Overlapping(key).Select(move => move.Whole).Append(SpanOf(grant)).MaxBy(range => range.Version);
        _moves.RemoveAll(move => span.Contains(move.Span));
        _moves.RemoveRange(0, _moves.Count == MaxRemembered ? 1 : 0);
        _moves.Add(new Move(span, whole, stay, _window + stay));
    }

    private static InodeKey SpanOf(InodeKey key) => key.Generation == 0 ? key : RangeKey.Around(key.Ino, 1);

    private IEnumerable<Move> Overlapping(InodeKey key) =>
        _moves.Where(move => move.Span.Covers(key.Ino) || SpanOf(key).Covers(move.Span.Ino));

    /// <summary><paramref name="Whole"/> is the largest range that the span has been split from.</summary>
    private readonly record struct Move(InodeKey Span, InodeKey Whole, int Stay, long Until);
}
