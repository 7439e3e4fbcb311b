namespace Bwmms.MdtCache;

/// <summary>Checks the invariants that must hold between any two calls to a table.</summary>
internal static class IntegrityCheck
{
    public static void Run(TableCore core)
    {
        var entries = core.Entries;
        var seen = new HashSet<Entry>();
        CheckList(entries.InUse, "in-use", entry => entry.References > 0);
        CheckList(entries.UnusedHosted, "unused-hosted", entry => entry is { References: 0, State: EntryState.Ldt });
        CheckList(entries.UnusedUnhosted, "unused-unhosted", entry => entry is { References: 0, State: EntryState.Rdt });
        Require(seen.Count == entries.Index.Count, "the index and the lists differ in size");
        Require(core.Decisions.Waiters.Keys.All(key => entries.Index.Find(key) is not null), "someone waits for a key with no entry");

        void CheckList(EntryList list, string name, Func<Entry, bool> belongs)
        {
            int before = seen.Count;
            Entry? older = null;
            foreach (var entry in list.OldestFirst())
            {
                Require(seen.Add(entry), "is listed twice", entry);
                Require(entry.Older == older, "has a broken list link", entry);
                Require(belongs(entry), $"does not belong on the {name} list", entry);
                Require(entries.Index.Find(entry.Key) == entry, "is not in the index", entry);
                CheckCounts(entry, core.Decisions.Waiters.GetValueOrDefault(entry.Key)?.Count ?? 0);
                older = entry;
            }

            Require(seen.Count - before == list.Count, $"the {name} list has a wrong count");
        }
    }

    private static void CheckCounts(Entry entry, int waiters)
    {
        int inProgress = 0;
        foreach (int count in entry.Usage?.InProgress ?? default)
        {
            Require(count >= 0, "has a negative counter", entry);
            inProgress += count;
        }

        int covered = (entry.Value as RangeHold)?.Covered.Count ?? 0;
        Require(!entry.IsCovered || entry.State is EntryState.Ldt or EntryState.Lost, "is covered but not hosted", entry);
        Require(inProgress + waiters + covered <= entry.References, "has more users than references", entry);
        Require(inProgress == 0 || entry.IsHosted || entry.State == EntryState.Lost, "serves requests but is not hosted", entry);
        Require(entry.State is not (EntryState.NoEntry or EntryState.Unavail or EntryState.Releasing), "stopped midway", entry);
        Require(
            entry.State switch
            {
                EntryState.Mapping or EntryState.TakingOver => waiters > 0,
                EntryState.HandingOver => inProgress > 0,
                _ => waiters == 0,
            },
            "has users that do not fit its state",
            entry);
    }

    private static void Require(bool holds, string problem, Entry? entry = null)
    {
        if (!holds)
        {
            throw new InvalidOperationException(entry is null ? $"MDT: {problem}." : $"MDT: {entry.Key} ({entry.State}) {problem}.");
        }
    }
}
