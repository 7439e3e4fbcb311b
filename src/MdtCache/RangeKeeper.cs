namespace Bwmms.MdtCache;

/// <summary>What the holder of a range knows about the keys in that range.</summary>
internal sealed class RangeHold
{
    /// <summary>
    /// Keys that have a grant of their own, on any server, and that the range therefore does not cover. The set includes every exception
    /// that the balancer knows. After a lost connection it may have stale extras, each of which costs only a question.
    /// </summary>
    public HashSet<InodeKey> Exceptions { get; set; } = [];

    /// <summary>
    /// The entries that are hosted under this range's grant. Each holds a reference to the range, so the range is never evicted before
    /// them.
    /// </summary>
    public HashSet<Entry> Covered { get; } = [];
}

/// <summary>The part of a <see cref="TableCore"/> that handles ranges: aligned runs of inode numbers that the balancer grants as one.</summary>
/// <remarks>
/// A range has an entry like any key. While the range is hosted here, a lookup of a key in it makes a hosted entry without asking the
/// balancer. Such an entry is "covered", and the balancer does not know of it. A key that the balancer has granted separately is an
/// "exception", and is never covered. If another server hosts the range, one hint serves for all its keys.
/// </remarks>
internal sealed class RangeKeeper(TableCore core)
{
    public Ranges Ranges { get; set; } = new(1);

    /// <summary>
    /// How many ranges cover at least one key. Those references keep a range on the in-use list, but statistics and eviction count it as
    /// unused and hosted.
    /// </summary>
    public int Covering { get; private set; }

    /// <summary>The entry of the range that covers a number, hosted or a hint. Null if there is none.</summary>
    public Entry? Around(ulong ino) => Ranges.AreAuto ? core.Entries.Ranges.Around(ino) : core.Entries.Index.Find(Ranges.Of(ino));

    /// <summary>
    /// Chooses the key whose entry will answer an inquiry: the inquiry's own key, or its range. Sets <paramref name="cover"/> if a range
    /// that is hosted here covers the key, so that no question is needed.
    /// </summary>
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

    /// <summary>
    /// Whether the inquiry carries another server's hint for a range that this table lacks, and that is smaller than the
    /// <paramref name="known"/> range, if there is one.
    /// </summary>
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

    /// <summary>Applies a grant. A range gets its exceptions. A single key becomes an exception to its range.</summary>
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
    /// Removes the ranges that are out of date because the balancer says that a span now consists of <paramref name="parts"/>. After a
    /// split or merge, the keys that an old range covered stay cached, under the part that contains them.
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

                // Drop the old range now, even if a caller still has a handle from when it was a hint. This queues a release, but with
                // the old grant number, so the balancer ignores it.
                core.Drop(old);
                core.Unreference(old);
            }
        }
    }

    /// <summary>
    /// Changes the range settings, and drops the hints that do not fit them. Returns false if a hosted range does not fit; the server
    /// must then join as a new incarnation.
    /// </summary>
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
    /// Detaches all keys from a recalled range, so that the range can be released at once. Unused keys are dropped. A key in use stays
    /// until it is unused, under a grant of its own that has the range's grant number.
    /// </summary>
    /// <remarks>
    /// Waiting for the keys in use could deadlock:
    /// 1. A request holds key A, which the range covers.
    /// 2. The range is recalled, and its hand-over waits for A.
    /// 3. The request needs key B in the same range, and waits for the hand-over to end.
    /// </remarks>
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
