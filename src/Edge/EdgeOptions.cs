using Bwmms.Client;
using Bwmms.Transport;

namespace Bwmms.Edge;

internal sealed record EdgeOptions
{
    /// <summary>Servers, or the edges of the next tier.</summary>
    public IReadOnlyList<string> Connect { get; init; } = [];

    /// <inheritdoc cref="ClientOptions.DirectRouting"/>
    public bool DirectRouting { get; init; } = true;

    /// <summary>Of the disk tier.</summary>
    public string? Directory { get; init; }

    public string Listen { get; init; } = NetworkAddress.AnyLoopbackPort;

    public string? Advertise { get; init; }

    /// <summary>Any other edges of the site.</summary>
    public IReadOnlyList<string> Join { get; init; } = [];

    /// <summary>Null under locks. Otherwise it takes none from the servers, and believes what it has cached for this long.</summary>
    public TimeSpan? Ttl { get; init; }

    /// <summary>For names, attributes and writes that are held.</summary>
    public CacheOptions Cache { get; init; } = new(Bytes: 1, new ClientOptions().Timeout, new ClientOptions().FailOverAfter)
    {
        InodeBytes = 256 << 20,
        DirtyBytes = 64 << 20,
        IdleAfter = TimeSpan.FromHours(1),
    };

    public long MemoryBytes { get; init; } = 256 << 20;

    /// <summary>A larger file bypasses the memory tier.</summary>
    public long MemoryThreshold { get; init; } = 1_500_000;

    public Eviction MemoryEviction { get; init; } = Eviction.Size;

    /// <summary>Also its weight on the ring.</summary>
    public long DiskBytes { get; init; } = 10_000_000_000;

    /// <summary>Of a larger file, the disk tier has this much from the start.</summary>
    public long PrefixBytes { get; init; } = 1_000_000_000;

    /// <summary>The disk tier takes a file at this request for it.</summary>
    public int AdmitAfter { get; init; } = 1;

    public Eviction DiskEviction { get; init; } = Eviction.Gdsf;

    /// <summary>Between two pings. A dead edge is known to be so after a handful of these.</summary>
    public TimeSpan GossipEvery { get; init; } = TimeSpan.FromMilliseconds(500);
}
