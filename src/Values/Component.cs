namespace Bwmms.Values;

/// <summary>The first name in a relative path, and what follows it: nothing, or a slash and the rest.</summary>
internal readonly struct Component
{
    public Component(ReadOnlyMemory<byte> path)
    {
        int slash = path.Span.IndexOf((byte)'/');
        Name = slash < 0 ? path : path[..slash];
        After = path[Name.Length..];
    }

    /// <summary>Empty when the whole path was <c>/</c>.</summary>
    public ReadOnlyMemory<byte> Name { get; }

    public ReadOnlyMemory<byte> After { get; }

    public ReadOnlyMemory<byte> Rest => After.TrimStart((byte)'/');

    public bool IsLast => Rest.IsEmpty;

    /// <summary>More names, or only a trailing slash: either way this one must be a directory.</summary>
    public bool HasSlash => !After.IsEmpty;

    public bool IsDot => Name.Span is [(byte)'.'];

    public bool IsDotDot => Name.Span is [(byte)'.', (byte)'.'];

    /// <summary>A name that a directory can hold: not the root, <c>.</c> or <c>..</c>.</summary>
    public bool IsOrdinary => !Name.IsEmpty && !IsDot && !IsDotDot;

    public bool IsTooLong => Name.Length > Limits.MaxNameBytes;
}
