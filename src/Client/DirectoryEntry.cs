namespace Bwmms.Client;

/// <summary>A name in a directory.</summary>
/// <param name="Name">The name alone, with no path.</param>
/// <param name="Key">The inode that it names.</param>
/// <param name="Kind">That inode's kind.</param>
public readonly record struct DirectoryEntry(string Name, InodeKey Key, InodeKind Kind);
