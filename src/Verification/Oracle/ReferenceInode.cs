using System.Collections.Immutable;
using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>An inode of the reference model. Modes and times are left out, and the uid stands in for every attribute that can be set.</summary>
internal sealed record ReferenceInode(InodeKey Key, InodeKind Kind, InodeKey Parent = default, string LinkText = "")
{
    private static readonly ImmutableSortedDictionary<string, InodeKey> NoNames =
        ImmutableSortedDictionary.Create<string, InodeKey>(StringComparer.Ordinal);

    public uint Uid { get; init; }

    public uint Links { get; init; }

    public ImmutableSortedDictionary<string, InodeKey> Names { get; init; } = NoNames;

    public ReferenceContents Contents { get; init; } = ReferenceContents.Empty;

    /// <summary>A cache has held writes to the file. From then on only <see cref="ContentHistory"/> checks its contents.</summary>
    public bool HasHeldWrites { get; init; }

    public ImmutableSortedDictionary<uint, ReferenceContents> Versions { get; init; } = ImmutableSortedDictionary<uint, ReferenceContents>.Empty;

    public uint LastVersion { get; init; }

    public ImmutableDictionary<string, ReadOnlyMemory<byte>> ExtendedAttributes { get; init; } = [];

    public ReferenceLocks Locks { get; init; } = ReferenceLocks.None;

    public bool IsDirectory => Kind == InodeKind.Directory;

    /// <summary>A file that has outlived its last name.</summary>
    public bool IsOrphan => Links == 0;

    public bool Fits(InodeAttributes? told) => told is not null
        && (Key, Kind, Uid, Links) == (told.Key, told.Kind, told.Uid, told.LinkCount)
        && (HasHeldWrites || told.Size == Names.Count + LinkText.Length + Contents.Size);

    public bool Fits(IReadOnlyList<ExtendedAttribute> told) => told.Count == ExtendedAttributes.Count && ExtendedAttributes.All(
        pair => told.Any(one => Encoding.UTF8.GetString(one.Name.Span) == pair.Key && one.Value.Span.SequenceEqual(pair.Value.Span)));

    public bool Fits(IReadOnlyList<FrozenVersion> told) => told.Select(version => version.Number).SequenceEqual(Versions.Keys)
        && (HasHeldWrites || told.All(version => version.Size == Versions[version.Number].Size));
}
