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

    /// <summary>The entry that says where a number's range is.</summary>
    public Entry? Around(ulong ino) => Ranges.AreAuto ? core.Entries.Ranges.Around(ino) : core.Entries.Index.Find(Ranges.Of(ino));

    /// <summary>The key that answers an inquiry: its own or its range's. With <paramref name="cover"/>, that range's grant does.</summary>
    public InodeKey Route(in Inquiry inquiry, Entry? entry, out Entry? cover)
    {
        var key = inquiry.Key;
        cover = null;
        if (!Ranges.AreOn || Ranges.IsRange(key) || entry is { State: not EntryState.Rdt })
        {
            return key;
        }

        var range = Around(key.Ino);
        if (range is { State: EntryState.Ldt })
        {
            cover = HoldOf(range).Exceptions.Contains(key) ? null : range;
            return key;
        }

        bool mustTakeIt = inquiry.Intent == Intent.Take && range is { State: EntryState.Rdt };
        return entry is not null || inquiry.IsExact || inquiry.Hint.Key == key || mustTakeIt ? key
            : IsFiner(inquiry, range) ? inquiry.Hint.Key
            : range?.Key ?? Ranges.Of(key.Ino);
    }

    /// <summary>The inquiry brings another server's hint for a range that this table lacks, and that is smaller than the one that it has.</summary>
    public bool IsFiner(in Inquiry inquiry, Entry? known) =>
        inquiry.Hint is { Key: { Generation: 0 } range, Host: var host } && range.Covers(inquiry.Key.Ino) && Ranges.AreAuto && Ranges.Allow(range)
        && host != core.LocalHost && !(known?.Key.Version <= range.Version) && core.Entries.Index.Find(range) is null;

    public void Cover(Entry entry, Entry range)
    {
        Covering += HoldOf(range).Covered.Count == 0 ? 1 : 0;
        HoldOf(core.Entries.Reference(range)).Covered.Add(entry);
        (entry.IsCovered, entry.CoverSizeLog) = (true, (byte)uint.Log2(range.Key.Version));
    }

    public void Uncover(Entry entry)
    {
        if (entry.IsCovered)
        {
            Uncover(entry, Around(entry.Key.Ino)!);
        }
    }

    /// <summary>The balancer has made a grant for this key alone, or for this range with these exceptions.</summary>
    public void OnGrant(Entry entry, IEnumerable<InodeKey>? exceptions)
    {
        if (Ranges.IsRange(entry.Key))
        {
            HoldOf(entry).Exceptions = [.. exceptions?.Where(key => entry.Key.Covers(key.Ino)) ?? []];
        }
        else
        {
            Except(entry.Key);
            Uncover(entry);
            (entry.Discarded, entry.IsLeftBehind) = (entry.Discarded && !entry.IsLeftBehind, false);
        }
    }

    /// <summary>
    /// The balancer has said that a span now consists of <paramref name="parts"/>, so every other range in it is out of date. After a
    /// split or a merge, the keys that those cover stay cached, under the part that has their number.
    /// </summary>
    public void Supersede(InodeKey span, params Entry[] parts)
    {
        foreach (var old in Ranges.AreAuto && span is { Generation: 0, Version: > 0 } ? core.Entries.Ranges.Within(span).Except(parts) : [])
        {
            if (!old.IsHosted)
            {
                core.CorrectHint(old.Key, old.Host, newHost: null);
            }
            else if (parts is [{ IsHosted: true }, ..])
            {
                core.Entries.Reference(old);
                foreach (var entry in HoldOf(old).Covered.ToList())
                {
                    Uncover(entry, old);
                    Cover(entry, parts.First(part => part.Key.Covers(entry.Key.Ino)));
                }

                // At once, though a caller may still have it as a hint. Its release has the old number, which the balancer passes over.
                core.Drop(old);
                core.Unreference(old);
            }
        }
    }

    /// <summary>False if it hosts a range that the new settings do not allow. Only a new incarnation can then take them.</summary>
    public bool TrySwitch(Ranges next)
    {
        var misfits = core.Entries.Ranges.All.Where(entry => !next.AreOn || !next.Allow(entry.Key)).ToList();
        if (misfits.Exists(entry => entry.IsHosted))
        {
            return false;
        }

        misfits.ForEach(hint => core.CorrectHint(hint.Key, hint.Host, newHost: null));
        Ranges = next;
        return true;
    }

    public void Except(InodeKey key) => HoldAround(key)?.Exceptions.Add(key);

    public void TakeBack(InodeKey key) => HoldAround(key)?.Exceptions.Remove(key);

    /// <summary>
    /// Frees a recalled range of its keys at once. Waiting for those in use could deadlock with a request that holds one
    /// and needs the next, so they stay here until they are unused, each under a grant of its own with the range's number.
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
                Uncover(entry, range);
                entry.Discarded = entry.IsLeftBehind = true;
                core.Outbox.Release(entry.Key, entry.Grant = range.Grant, Giving.Kept);
            }
        }
    }

    private static RangeHold HoldOf(Entry range) => (RangeHold)(range.Value ??= new RangeHold());

    private RangeHold? HoldAround(InodeKey key) => Ranges.AreOn && Around(key.Ino) is { IsHosted: true } range ? HoldOf(range) : null;

    private void Uncover(Entry entry, Entry range)
    {
        entry.IsCovered = false;
        HoldOf(range).Covered.Remove(entry);
        Covering -= HoldOf(range).Covered.Count == 0 ? 1 : 0;
        core.Unreference(range);
    }
}
