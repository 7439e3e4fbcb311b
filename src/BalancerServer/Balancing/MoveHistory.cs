using Bwmms.MdtCache;

namespace Bwmms.BalancerServer;

/// <summary>
/// Which inode numbers have moved lately. What has moved stays put for a number of windows that grows fourfold with each move, however it
/// is split or merged meanwhile. So a hot spot that goes back and forth for T windows moves a number about log T times.
/// </summary>
internal sealed class MoveHistory
{
    private const int FirstStay = 2;
    private const int LongestStay = 8192;
    private const int MaxRemembered = 4096;

    private readonly List<(InodeKey Span, int Stay, long Until)> _moves = [];
    private long _window;

    public void EndWindow()
    {
        _window++;
        _moves.RemoveAll(move => move.Until + LongestStay < _window);
    }

    public bool MustStay(InodeKey key) => Overlapping(key).Any(move => move.Until > _window);

    /// <summary>In windows; 0 if no number of the key or range has moved.</summary>
    public int LastStay(InodeKey key) => Overlapping(key).Select(move => move.Stay).DefaultIfEmpty().Max();

    public void Add(InodeKey key)
    {
        var (span, stay) = (SpanOf(key), Math.Clamp(4 * LastStay(key), FirstStay, LongestStay));
        _moves.RemoveAll(move => span.Contains(move.Span));
        _moves.RemoveRange(0, _moves.Count == MaxRemembered ? 1 : 0);
        _moves.Add((span, stay, _window + stay));
    }

    private static InodeKey SpanOf(InodeKey key) => key.Generation == 0 ? key : RangeKey.Around(key.Ino, 1);

    private IEnumerable<(InodeKey Span, int Stay, long Until)> Overlapping(InodeKey key) =>
        _moves.Where(move => move.Span.Covers(key.Ino) || SpanOf(key).Covers(move.Span.Ino));
}
