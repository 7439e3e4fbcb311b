namespace Bwmms.MdtCache;

/// <summary>The questions and releases that one call to a table has produced. They are sent after that call has left the lock.</summary>
internal sealed class Outbox
{
    private List<Letter>? _letters;
    private List<Letter>? _spare;

    public void Release(InodeKey key, ulong grant, Giving giving) => Add(new Letter(key, null, default, grant, giving));

    public void Ask(InodeKey key, Intent intent, InodeKey near) => Add(new Letter(key, intent, near, 0, default));

    /// <summary>Removes the queued items, or returns null if there are none. Call under the table's lock.</summary>
    public List<Letter>? Take()
    {
        var letters = _letters;
        _letters = null;
        return letters;
    }

    public void Deliver(List<Letter> letters, IBalancerPort port)
    {
        foreach (var letter in letters)
        {
            if (letter.Intent is { } intent)
            {
                port.Ask(letter.Key, intent, letter.Near);
            }
            else
            {
                port.Release(letter.Key, letter.Grant, letter.Giving);
            }
        }

        letters.Clear();
        Volatile.Write(ref _spare, letters);
    }

    private void Add(in Letter letter) => (_letters ??= Interlocked.Exchange(ref _spare, null) ?? []).Add(letter);

    /// <summary>A question if it has an intent, and otherwise a release.</summary>
    internal readonly record struct Letter(InodeKey Key, Intent? Intent, InodeKey Near, ulong Grant, Giving Giving);
}
