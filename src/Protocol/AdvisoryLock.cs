namespace Bwmms.Protocol;

internal enum AdvisoryKind : byte
{
    Unlock = 0,
    Shared = 1,
    Exclusive = 2,
}

/// <summary>A lock of <c>fcntl</c>'s or <c>flock</c>'s. As on Linux, those two do not see each other.</summary>
/// <param name="Client">Its locks end when it stops renewing them.</param>
/// <param name="Owner">Within the client: a process, or an open file.</param>
/// <param name="IsFlock">Which of the two.</param>
/// <param name="Kind">What is held, or wanted.</param>
/// <param name="First">The first byte.</param>
/// <param name="Last">The last byte.</param>
/// <param name="Pid">Only for showing.</param>
internal readonly record struct AdvisoryLock(
    ulong Client, ulong Owner = 0, bool IsFlock = false, AdvisoryKind Kind = default, long First = 0, long Last = long.MaxValue, uint Pid = 0)
    : IWireValue<AdvisoryLock>
{
    public static AdvisoryLock Read(ref WireReader reader) => new(
        reader.Number(), reader.Number(), reader.Flag(), (AdvisoryKind)reader.Number((ulong)AdvisoryKind.Exclusive),
        reader.Signed(), reader.Signed(), reader.UInt32());

    public void Write(WireWriter writer) =>
        writer.Number(Client).Number(Owner).Flag(IsFlock).Number((ulong)Kind).Signed(First).Signed(Last).Number(Pid);
}
