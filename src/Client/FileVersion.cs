namespace Bwmms.Client;

/// <summary>A frozen version of a file. It lasts until it is deleted, or its file is.</summary>
/// <param name="Key">Opens it. Its <see cref="InodeKey.Version"/> is the version's number.</param>
/// <param name="Size">In bytes.</param>
/// <param name="ModifyTimeNs">When the contents had last changed, in nanoseconds since 1970.</param>
/// <param name="FrozenAtNs">When the version was made.</param>
public readonly record struct FileVersion(InodeKey Key, long Size, long ModifyTimeNs, long FrozenAtNs);
