using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// Frozen versions of a file. They share the file's chunks, are listed in its row, and are deleted with it. Version numbers are not reused.
/// </summary>
internal static class Versions
{
    public static FrozenVersion? Find(Extras extras, uint number) =>
        Array.Find(extras.Versions, version => version.Number == number) is { Number: > 0 } found ? found : null;

    /// <summary>A row that shows the version as if it were a file. Null if the file has no such version.</summary>
    public static InodeRow? RowOf(InodeRow file, uint number) => Find(Extras.Of(file), number) is not { } version ? null : file with
    {
        Key = file.Key with { Version = number },
        Size = version.Size,
        ModifyTimeNs = version.ModifyTimeNs,
        ChangeTimeNs = version.FrozenAtNs,
    };

    public static FsReply Stale(HeldInode file, uint number) => new(Errno.ESTALE) { StaleKey = file.Key with { Version = number } };
}
