using System.Text;

namespace Bwmms.Replay;

/// <summary>One name of a <see cref="SeedTree"/>. <paramref name="Parent"/> is the index of its directory.</summary>
internal readonly record struct TreeName(int Parent, byte[] Name, SeedNode Node)
{
    public bool IsDirectory => Node.Kind == NodeKind.Directory;
}

/// <summary>The seed in the order in which a copy would make it: the root, and then for each directory its files before its subdirectories.</summary>
internal sealed class SeedTree
{
    public SeedTree(SeedNode root, ListingSummary? listing)
    {
        Listing = listing;
        for (var pending = new Stack<TreeName>([new TreeName(0, [], root)]); pending.TryPop(out var directory);)
        {
            int index = Names.Count;
            Names.Add(directory);
            var children = directory.Node.Children
                ?.Select(child => new TreeName(index, Encoding.UTF8.GetBytes(child.Key), child.Value)).ToList() ?? [];
            Names.AddRange(children.Where(child => !child.IsDirectory));
            children.Reverse();
            children.FindAll(child => child.IsDirectory).ForEach(pending.Push);
        }
    }

    public List<TreeName> Names { get; } = [];

    public ListingSummary? Listing { get; }
}
