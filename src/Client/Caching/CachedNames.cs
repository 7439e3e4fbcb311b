using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>The names that a client caches for one directory, under one grant. A name with no key is known to be absent.</summary>
internal sealed class CachedNames
{
    public const int BytesPerName = 120;

    private readonly Dictionary<ReadOnlyMemory<byte>, ListedName> _names = new(NameComparer.Instance);

    // The names that this client's own changes in flight will touch. They are not served until those changes end.
    private readonly List<ReadOnlyMemory<byte>> _changing = [];

    // While this client's own changes overlap, their replies can arrive out of order. Without the change time of each name:
    // 1. The host applies a create of a name, and then an unlink of it.
    // 2. The unlink's reply arrives first.
    // 3. The create's reply arrives, and puts the name back in the cache.
    // _settledAtNs is the directory's change time when no change was last in flight. Changes up to then are already in the names.
    private readonly Dictionary<ReadOnlyMemory<byte>, long> _changedAtNs = new(NameComparer.Instance);
    private readonly KnownPaths? _paths;
    private readonly InodeKey _directory;
    private long _settledAtNs;
    private long _present;
    private ListedName[]? _sorted;

    public CachedNames(InodeAttributes directory, IReadOnlyList<ListedName> entries, KnownPaths? paths)
    {
        (_paths, _directory) = (paths, directory.Key);
        Fill(entries);
        Settle(directory);
    }

    /// <summary>Every name of the directory is cached, so any other name is absent.</summary>
    public bool IsComplete { get; private set; }

    /// <summary>How many changes in flight may remove the directory itself. While there are any, none of its names is served.</summary>
    public int WholeChanges { get; set; }

    public long Bytes { get; private set; }

    /// <summary>Returns null if the cache does not know the name, and an entry with no key if the name is known to be absent.</summary>
    public ListedName? Find(ReadOnlyMemory<byte> name) => _names.TryGetValue(name, out var found) ? found : IsComplete ? default(ListedName) : null;

    public bool IsChanging(ReadOnlyMemory<byte> name) => WholeChanges > 0 || (_changing.Count > 0 && _changing.Contains(name, NameComparer.Instance));

    public void BeginChange(ReadOnlyMemory<byte> name) => _changing.Add(name);

    public void EndChange(ReadOnlyMemory<byte> name) => _changing.Remove(name);

    /// <summary>
    /// Adds names from a lookup or a listing. A name that is already cached is left alone, since the cached entry is at least as new.
    /// </summary>
    public void Fill(IEnumerable<ListedName> entries)
    {
        foreach (var entry in entries.Where(entry => !IsComplete && !_names.ContainsKey(entry.Name) && !IsChanging(entry.Name)))
        {
            Set(entry with { Name = entry.Name.ToArray() });
        }
    }

    public void Apply(Touched change)
    {
        long atNs = change.Attributes.ChangeTimeNs;
        foreach (var entry in change.Names.Where(entry => atNs > _settledAtNs && atNs >= _changedAtNs.GetValueOrDefault(entry.Name)))
        {
            _changedAtNs[entry.Name] = atNs;
            Set(entry);
        }
    }

    /// <summary>
    /// Call when no change is in flight. The directory's size and its cached names are then of the same moment, so the size tells whether all
    /// names are cached.
    /// </summary>
    public void Settle(InodeAttributes directory)
    {
        _changedAtNs.Clear();
        (_settledAtNs, IsComplete) = (directory.ChangeTimeNs, IsComplete || _present == directory.Size);
    }

    public ArraySegment<ListedName> After(ReadOnlyMemory<byte> name)
    {
        _sorted ??= [.. _names.Values.Where(entry => entry.Key != default).OrderBy(entry => entry.Name, NameComparer.Instance)];
        var order = Comparer<ListedName>.Create((a, b) => NameComparer.Instance.Compare(a.Name, b.Name));
        int at = Array.BinarySearch(_sorted, new ListedName(name, default, default), order);
        return new ArraySegment<ListedName>(_sorted)[(at < 0 ? ~at : at + 1)..];
    }

    /// <summary>Sets a name whose state is known to be the latest. The cache keeps the name's bytes.</summary>
    public void Set(ListedName entry)
    {
        _sorted = null;
        _paths?.Note(_directory, entry);
        if (_names.Remove(entry.Name, out var old))
        {
            Count(old, -1);
        }

        if (entry.Key != default || !IsComplete)
        {
            _names.Add(entry.Name, entry);
            Count(entry, +1);
        }
    }

    private void Count(ListedName entry, int sign) =>
        (_present, Bytes) = (_present + (entry.Key == default ? 0 : sign), Bytes + (sign * (BytesPerName + entry.Name.Length)));
}
