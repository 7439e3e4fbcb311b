using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>A file that the edge may write back to, with all that a later run of the edge needs to do so.</summary>
/// <param name="File">As the edge last had it.</param>
/// <param name="Path">For reports.</param>
/// <param name="Grant">The edge's own X grant.</param>
/// <param name="Client">The client id under which write-backs under that grant are numbered.</param>
internal sealed record HeldFile(InodeAttributes File, string Path, WriteGrant Grant, ulong Client) : IWireValue<HeldFile>
{
    public InodeKey Key => File.Key;

    /// <summary>Of the attributes, only those are kept that a write-back's checks and its reply need.</summary>
    public static HeldFile Read(ref WireReader reader) => new(
        new() { Key = reader.Key(), Kind = InodeKind.File, Size = reader.Signed(), ChangeTimeNs = reader.Signed() },
        reader.Text(), new WriteGrant(reader.Number(), reader.Text() is { Length: > 0 } edge ? edge : null), reader.Number());

    public void Write(WireWriter writer) =>
        writer.Key(Key).Signed(File.Size).Signed(File.ChangeTimeNs).Text(Path).Number(Grant.Number).Text(Grant.Edge ?? "").Number(Client);
}

/// <summary>One write-back request that the edge has taken from a client.</summary>
/// <param name="Target">The file.</param>
/// <param name="Extents">The bytes.</param>
/// <param name="ModifyTimeNs">The file's, after this write.</param>
/// <param name="ChangeTimeNs">The same.</param>
/// <param name="SentModifyTimeNs">That of the edge's own write-back which was on its way then, if any was.</param>
internal sealed record LoggedWrite(HeldFile Target, IReadOnlyList<Extent> Extents, long ModifyTimeNs, long ChangeTimeNs, long SentModifyTimeNs)
    : IWireValue<LoggedWrite>
{
    public static LoggedWrite Read(ref WireReader reader) =>
        new(HeldFile.Read(ref reader), reader.List<Extent>(), reader.Signed(), reader.Signed(), reader.Signed());

    public void Write(WireWriter writer) => writer.Value(Target).List(Extents).Signed(ModifyTimeNs).Signed(ChangeTimeNs).Signed(SentModifyTimeNs);
}

/// <summary>An X grant that the edge has made to a client or, with no <paramref name="Target"/>, the end of that grant.</summary>
internal sealed record LoggedGrant(ulong Number, HeldFile? Target) : IWireValue<LoggedGrant>
{
    public static LoggedGrant Read(ref WireReader reader) => new(reader.Number(), reader.Flag() ? HeldFile.Read(ref reader) : null);

    public void Write(WireWriter writer)
    {
        writer.Number(Number).Flag(Target is not null);
        Target?.Write(writer);
    }
}

/// <summary>One run of the edge's process.</summary>
/// <param name="StoreId">The file system.</param>
/// <param name="Number">Grows from run to run.</param>
/// <param name="Epoch">The high half of the run's write verifiers, or 0 once a write that it acknowledged may have been lost.</param>
internal sealed record LoggedRun(ulong StoreId, long Number, uint Epoch) : IWireValue<LoggedRun>
{
    public static LoggedRun Read(ref WireReader reader) => new(reader.Number(), reader.Signed(), reader.UInt32());

    public void Write(WireWriter writer) => writer.Number(StoreId).Signed(Number).Number(Epoch);
}
