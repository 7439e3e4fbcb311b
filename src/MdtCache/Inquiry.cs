namespace Bwmms.MdtCache;

/// <summary>Another server's belief that <paramref name="Host"/> hosts a key or a range. The default value means no hint.</summary>
internal readonly record struct Hint(InodeKey Key, uint Host);

/// <summary>A request for the host of a key. <paramref name="Near"/> is the directory that it was found in, where that is known.</summary>
internal readonly record struct Inquiry(InodeKey Key, RequestKind Kind, Intent Intent, InodeKey Near = default)
{
    /// <summary>If the table knows nothing about the key, it uses this hint instead of asking the balancer.</summary>
    public Hint Hint { get; init; }

    /// <summary>The caller needs the host of this very key, and a hint for the key's range is not enough.</summary>
    public bool IsExact { get; init; }

    /// <summary>Counts as neither a hit nor a miss, because it continues an earlier lookup or is a prefetch.</summary>
    public bool IsUncounted { get; init; }
}
