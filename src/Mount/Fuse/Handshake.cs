namespace Bwmms.Mount;

/// <summary>Answers the kernel's first request, and keeps what the two sides have agreed on.</summary>
internal sealed class Handshake
{
    private const uint Major = 7;
    private const uint Minor = 39;
    private const ushort MaxBackground = 64;

    private InitFlags _agreed;

    /// <summary>From Linux 6.2. An older kernel can only drop a name.</summary>
    public bool CanExpireNames { get; private set; }

    public bool Has(InitFlags feature) => _agreed.HasFlag(feature);

    public ValueTask AnswerAsync(FuseRequest request)
    {
        var offer = request.Read<InitIn>();
        _agreed = (InitFlags)(offer.Flags | ((ulong)offer.Flags2 << 32)) & Enum.GetValues<InitFlags>().Aggregate((all, next) => all | next);
        CanExpireNames = offer.Minor >= 38;

        // The number of pages bounds a read, and a page has up to 64 KiB on arm64.
        request.Reply(new InitOut(
            Major, Minor, offer.MaxReadAhead, (uint)_agreed, MaxBackground, CongestionThreshold: MaxBackground * 3 / 4, Limits.MaxIoBytes,
            TimeGran: 1, MaxPages: (ushort)(Limits.MaxIoBytes / Environment.SystemPageSize), MapAlignment: 0, (uint)((ulong)_agreed >> 32)));
        return default;
    }
}
