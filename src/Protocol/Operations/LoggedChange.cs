namespace Bwmms.Protocol;

/// <summary>A change that a client has answered itself, and that an <see cref="ApplyLog"/> repeats at the host with the same result.</summary>
/// <param name="Change">It names an inode by its key, or one name in a directory.</param>
/// <param name="TimeNs">When it was made, by the client's clock.</param>
/// <param name="Made">For a <see cref="MakeInode"/>, the key from <see cref="LeaseKeys"/> that the new inode has.</param>
internal readonly record struct LoggedChange(Operation Change, long TimeNs, InodeKey Made = default) : IWireValue<LoggedChange>
{
    /// <summary>No client can bring a change time near an overflow.</summary>
    public const long LatestTimeNs = long.MaxValue / 2;

    // More than its fixed fields and its three grants can take on the wire.
    private const int FixedBytes = 256;
    private const int BytesPerExtent = 16;

    /// <summary>At least its size on the wire.</summary>
    public int Bytes => FixedBytes + Change.Source.Path.Length + Change.Target.Path.Length + Change switch
    {
        Symlink link => link.Text.Length,
        Write write => write.Extents.Sum(extent => BytesPerExtent + extent.Bytes.Length),
        _ => 0,
    };

    public int Chunks => (Change as Write)?.CountChunks() ?? 0;

    public bool IsWellFormed => CanHold(Change) && Change is not Write { Appends: true } && Change.CheckFromClient() == Errno.Ok
        && TimeNs is >= 0 and <= LatestTimeNs
        && (Change is MakeInode ? Made is { Ino: > 0, Generation: > 0, Version: 0 } : Made == default);

    /// <summary>Whether a change whose walk is done is of a kind that a log can have.</summary>
    public static bool CanHold(Operation change) => change.Version == 0 && change switch
    {
        MakeInode { Initial.Size: null } or Unlink or RmDir => IsOneName(change.Source),
        Rename { Exchange: false, Whiteout: null } =>
            change.Source.Start == change.Target.Start && IsOneName(change.Source) && IsOneName(change.Target),
        SetAttr or Write { IsUnderGrant: false } => change.Source.Path.IsEmpty,
        _ => false,
    };

    public static LoggedChange Read(ref WireReader reader)
    {
        var nested = reader.Nested();
        var request = FsRequest.Read(ref nested);

        // Logs within logs could be nested deeply enough to overflow the stack.
        return request.Operation == OpCode.ApplyLog
            ? throw new WireException("a log is within a log")
            : new(Operation.Of(request), reader.Signed(), reader.Key());
    }

    public void Write(WireWriter writer) => writer.Nested(Change.ToRequest()).Signed(TimeNs).Key(Made);

    private static bool IsOneName(WalkCursor cursor) => new Component(cursor.Path) is { IsOrdinary: true, IsTooLong: false, HasSlash: false };
}
