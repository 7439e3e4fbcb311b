namespace Bwmms.MdtCache;

/// <summary>Another server's belief that <paramref name="Host"/> hosts a key or a range. The default says nothing.</summary>
internal readonly record struct Hint(InodeKey Key, uint Host);

/// <summary>A request for the host of a key. <paramref name="Near"/> is the directory that it was found in, where that is known.</summary>
internal readonly record struct Inquiry(InodeKey Key, RequestKind Kind, Intent Intent, InodeKey Near = default)
{
    /// <summary>Is taken in place of a question, if the table knows nothing.</summary>
    public Hint Hint { get; init; }

    /// <summary>A hint for the key's range will not do.</summary>
    public bool IsExact { get; init; }

    /// <summary>It is no lookup of its own: it goes on from one, or runs ahead of any.</summary>
    public bool IsUncounted { get; init; }
}
