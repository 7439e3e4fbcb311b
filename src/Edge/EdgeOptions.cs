using Bwmms.Client;
using Bwmms.Transport;

namespace Bwmms.Edge;

internal sealed record EdgeOptions
{
    /// <summary>The addresses of the servers, or of the edges that this edge is stacked on.</summary>
    public IReadOnlyList<string> Connect { get; init; } = [];

    /// <inheritdoc cref="ClientOptions.DirectRouting"/>
    public bool DirectRouting { get; init; } = true;

    /// <summary>The disk tier's directory. Null means no disk tier.</summary>
    public string? Directory { get; init; }

    /// <summary>Where the log of held writes and the recovery folder are. Null means <see cref="Directory"/>.</summary>
    public string? StateDirectory { get; init; }

    public string Listen { get; init; } = NetworkAddress.AnyLoopbackPort;

    public string? Advertise { get; init; }

    /// <summary>The addresses of any other edges of the site.</summary>
    public IReadOnlyList<string> Join { get; init; } = [];

    /// <summary>If set, the edge is close-to-open: it takes no locks from the servers, and uses what it has cached for this long.</summary>
    public TimeSpan? Ttl { get; init; }

    /// <summary>The limits for cached names and attributes, and for held writes.</summary>
    public CacheOptions Cache { get; init; } = new(Bytes: 1, new ClientOptions().Timeout, new ClientOptions().FailOverAfter)
    {
        InodeBytes = 256 << 20,
        DirtyBytes = 64 << 20,
        IdleAfter = TimeSpan.FromHours(1),
    };

    public long MemoryBytes { get; init; } = 256 << 20;

    /// <summary>A file larger than this bypasses the memory tier.</summary>
    public long MemoryThreshold { get; init; } = 1_500_000;

    public Eviction MemoryEviction { get; init; } = Eviction.Size;

    /// <summary>The disk tier's capacity, which is also this edge's weight on the ring.</summary>
    public long DiskBytes { get; init; } = 10_000_000_000;

    /// <summary>Of a file larger than this, the disk tier keeps only this many bytes from the start.</summary>
    public long PrefixBytes { get; init; } = 1_000_000_000;

    /// <summary>The disk tier admits a file once it has been requested this many times.</summary>
    public int AdmitAfter { get; init; } = 1;

    public Eviction DiskEviction { get; init; } = Eviction.Gdsf;

    /// <summary>The time between two pings. A dead edge is detected after a handful of them.</summary>
    public TimeSpan GossipEvery { get; init; } = TimeSpan.FromMilliseconds(500);
}
