namespace Bwmms.Storage;

/// <summary>An inode as both SQL stores keep it: these numbers in this order, and then its link text and its extras.</summary>
internal static class InodeColumns
{
    public const int Numbers = 17;

    public const string Names = "ino, generation, kind, mode, uid, gid, nlink, size, atime_ns, mtime_ns, ctime_ns, "
        + "parent_ino, parent_generation, device, writer, may_be_open, beat, link_text, extras";

    public static void Spread(InodeRow row, Span<long> numbers) => ((ReadOnlySpan<long>)
    [
        (long)row.Key.Ino, row.Key.Generation, (long)row.Kind, row.Mode, row.Uid, row.Gid, row.LinkCount, row.Size,
        row.AccessTimeNs, row.ModifyTimeNs, row.ChangeTimeNs, (long)row.Parent.Ino, row.Parent.Generation,
        (long)row.Device, (long)row.Writer, row.MayBeOpen ? 1 : 0, row.ClaimStamp,
    ]).CopyTo(numbers);

    public static InodeRow Gather<TRow>(TRow row, Func<TRow, int, long> number, Func<TRow, int, byte[]> bytes) =>
        new(new InodeKey((ulong)number(row, 0), (uint)number(row, 1)), (InodeKind)number(row, 2))
        {
            Mode = (uint)number(row, 3),
            Uid = (uint)number(row, 4),
            Gid = (uint)number(row, 5),
            LinkCount = (uint)number(row, 6),
            Size = number(row, 7),
            AccessTimeNs = number(row, 8),
            ModifyTimeNs = number(row, 9),
            ChangeTimeNs = number(row, 10),
            Parent = new InodeKey((ulong)number(row, 11), (uint)number(row, 12)),
            Device = (ulong)number(row, 13),
            Writer = (ulong)number(row, 14),
            MayBeOpen = number(row, 15) != 0,
            ClaimStamp = number(row, 16),
            LinkText = bytes(row, 17),
            Extras = bytes(row, 18),
        };
}
