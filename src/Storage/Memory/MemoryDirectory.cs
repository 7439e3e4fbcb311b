namespace Bwmms.Storage;

/// <summary>The names of one directory of a <see cref="MemoryStore"/>, in byte order.</summary>
internal sealed class MemoryDirectory(IEnumerable<EntryRow>? rows = null) : SortedSet<EntryRow>(rows ?? [], ByName)
{
    private static readonly Comparer<EntryRow> ByName = Comparer<EntryRow>.Create((a, b) => a.Name.Span.SequenceCompareTo(b.Name.Span));

    public EntryRow? Find(ReadOnlyMemory<byte> name) => TryGetValue(Named(name), out var row) ? row : null;

    public void Remove(ReadOnlyMemory<byte> name) => Remove(Named(name));

    public IEnumerable<EntryRow> After(ReadOnlyMemory<byte> name) =>
        Named(name) is var first && Max is { } last && ByName.Compare(first, last) < 0
            ? GetViewBetween(first, last).SkipWhile(row => ByName.Compare(first, row) == 0)
            : [];

    private static EntryRow Named(ReadOnlyMemory<byte> name) => new(0, name, default, default);
}
