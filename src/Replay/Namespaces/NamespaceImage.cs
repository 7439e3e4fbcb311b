using System.Text;
using Bwmms.Storage;

namespace Bwmms.Replay;

/// <summary>A namespace to replay in: <paramref name="Size"/> inodes, of which the trace's own are numbered by the layout.</summary>
internal sealed record NamespaceShape(long Size, Layout Layout)
{
    public const long MaxSize = 1_000_000_000_000;
}

/// <summary>
/// The rows that a store is filled with to hold a seed within a larger namespace. The untouched inodes have numbers but no rows, except
/// one in each directory that would have any. Without it a server would come to know all the names of a directory, and so would answer
/// for an absent one without reading the store, as it could not in the real namespace.
/// </summary>
internal sealed class NamespaceImage : IStoreSnapshot
{
    private const string UntouchedName = ".bwmms-untouched";
    private static readonly SeedNode Untouched = new() { Kind = NodeKind.File };

    private readonly List<TreeName> _names;
    private readonly List<ulong> _numbers;

    public NamespaceImage(SeedTree tree, NamespaceShape shape, int seed)
    {
        _names = [.. tree.Names];
        ulong[] numbers = shape.Layout switch
        {
            Layout.Listing => Layouts.AsListed(_names, tree.Listing!, new Random(seed)),
            Layout.Logged => Layouts.AsLogged(_names),
            _ => Layouts.Number(_names, shape.Size, shape.Layout, new Random(seed)),
        };
        NextIno = Math.Max(numbers.Max(), shape.Layout == Layout.Listing ? tree.Listing!.HighestNumber : (ulong)shape.Size) + 1;
        _numbers = [.. numbers];

        // These take the lowest numbers that are free, since nothing but the removal of a whole tree ever comes to them.
        var fuller = tree.Names.Index().Where(name => name.Item is { IsDirectory: true, Node: { MustEmpty: false } node }
            && (tree.Listing is null || node.HasOtherNames) && node.Children?.ContainsKey(UntouchedName) != true);
        foreach (var ((directory, _), number) in fuller.Zip(NumbersBelow(NextIno).Except(numbers)))
        {
            _names.Add(new TreeName(directory, Encoding.UTF8.GetBytes(UntouchedName), Untouched));
            _numbers.Add(number);
        }
    }

    public ulong NextIno { get; }

    public IEnumerable<InodeRow> Inodes()
    {
        var links = _numbers.CountBy(number => number).ToDictionary();
        var children = new (int All, uint Directories)[_names.Count];
        foreach (var name in _names.Skip(1))
        {
            ref var counts = ref children[name.Parent];
            counts = (counts.All + 1, counts.Directories + (name.IsDirectory ? 1u : 0));
        }

        foreach (var (index, name) in _names.Index())
        {
            // A file with several names has one row.
            if (links.Remove(_numbers[index], out int count))
            {
                byte[] text = Encoding.UTF8.GetBytes(name.Node.LinkText);
                yield return name.IsDirectory
                    ? InodeRow.NewRoot(0) with
                    {
                        Key = KeyOf(index),
                        Parent = KeyOf(name.Parent),
                        Size = children[index].All,
                        LinkCount = 2 + children[index].Directories,
                    }
                    : new InodeRow(KeyOf(index), KindOf(name)) { Mode = 0b110_100_100, LinkCount = (uint)count, LinkText = text, Size = text.Length };
            }
        }
    }

    public IEnumerable<EntryRow> Entries() =>
        _names.Select((name, index) => new EntryRow(_numbers[name.Parent], name.Name, KeyOf(index), KindOf(name))).Skip(1);

    public IEnumerable<InodeKey> FreeKeys() => [];

    public IEnumerable<ChunkRow> Chunks() => [];

    public IEnumerable<PinRow> Pins() => [];

    public IEnumerable<string> PhysicalProblems() => [];

    public void Dispose()
    {
    }

    private static IEnumerable<ulong> NumbersBelow(ulong end) => Enumerable.Sequence(1ul, end - 1, 1ul);

    private static InodeKind KindOf(TreeName name) =>
        name.IsDirectory ? InodeKind.Directory : name.Node.Kind == NodeKind.Symlink ? InodeKind.Symlink : InodeKind.File;

    private InodeKey KeyOf(int index) => new(_numbers[index], Generation: 1);
}
