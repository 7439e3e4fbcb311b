namespace Bwmms.MdtCache;

/// <summary>What the holder of a range knows of the keys in it.</summary>
internal sealed class RangeHold
{
    /// <summary>
    /// Keys with a grant of their own, here or elsewhere. It has all that the balancer has, and after a lost connection it
    /// may have more, which costs only a question.
    /// </summary>
    public HashSet<InodeKey> Exceptions { get; set; } = [];

    /// <summary>Each has a reference to the range, which is therefore given back only after them.</summary>
    public HashSet<Entry> Covered { get; } = [];
}

/// <summary>The part of a <see cref="TableCore"/> that hosts keys under the grant of their range, without asking.</summary>
internal sealed class RangeKeeper(TableCore core)
{
    public Ranges Ranges { get; set; } = new(1);

    /// <summary>Ranges that cover keys. They are on the in-use list, but count as unused and hosted.</summary>
    public int Covering { get; private set; }

    /// <summary>The key that answers an inquiry: its own or its range's. With <paramref name="cover"/>, that range's grant does.</summary>
    public InodeKey Route(in Inquiry inquiry, Entry? entry, out Entry? cover)
    {
        var key = inquiry.Key;
        cover = null;
        if (!Ranges.AreOn || Ranges.IsRange(key) || entry is { State: not EntryState.Rdt })
        {
            return key;
        }

        var range = core.Entries.Index.Find(Ranges.Of(key.Ino));
        if (range is { State: EntryState.Ldt })
        {
            cover = HoldOf(range).Exceptions.Contains(key) ? null : range;
            return key;
        }

        bool mustTakeIt = inquiry.Intent == Intent.Take && range is { State: EntryState.Rdt };
        return entry is not null || inquiry.IsExact || inquiry.Hint.Key == key || mustTakeIt ? key : Ranges.Of(key.Ino);
    }

    public void Cover(Entry entry, Entry range)
    {
        Covering += HoldOf(range).Covered.Count == 0 ? 1 : 0;
        HoldOf(core.Entries.Reference(range)).Covered.Add(entry);
        entry.IsCovered = true;
    }

    public void Uncover(Entry entry)
    {
        if (entry.IsCovered)
        {
            entry.IsCovered = false;
            var range = core.Entries.Index.Find(Ranges.Of(entry.Key.Ino))!;
            HoldOf(range).Covered.Remove(entry);
            Covering -= HoldOf(range).Covered.Count == 0 ? 1 : 0;
            core.Unreference(range);
        }
    }

    /// <summary>The balancer has made a grant for this key alone, or for this range with these exceptions.</summary>
    public void OnGrant(Entry entry, IEnumerable<InodeKey>? exceptions)
    {
        if (Ranges.IsRange(entry.Key))
        {
            HoldOf(entry).Exceptions = [.. exceptions ?? []];
        }
        else
        {
            Except(entry.Key);
            Uncover(entry);
        }
    }

    public void Except(InodeKey key) => HoldAround(key)?.Exceptions.Add(key);

    public void TakeBack(InodeKey key) => HoldAround(key)?.Exceptions.Remove(key);

    /// <summary>
    /// Frees a recalled range of its keys at once. Waiting for those in use could deadlock with a request that holds one
    /// and needs the next, so they stay here, each under a grant of its own with the range's number.
    /// </summary>
    public void Vacate(Entry range)
    {
        foreach (var entry in HoldOf(range).Covered.ToList())
        {
            if (entry.References == 0)
            {
                core.Drop(entry);
            }
            else
            {
                Uncover(entry);
                core.Outbox.Release(entry.Key, entry.Grant = range.Grant, Giving.Kept);
            }
        }
    }

    private static RangeHold HoldOf(Entry range) => (RangeHold)(range.Value ??= new RangeHold());

    private RangeHold? HoldAround(InodeKey key) =>
        Ranges.AreOn && core.Entries.Index.Find(Ranges.Of(key.Ino)) is { IsHosted: true } range ? HoldOf(range) : null;
}
