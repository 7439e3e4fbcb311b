using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>What the <see cref="ChangeLog"/> has of one inode.</summary>
internal sealed class LoggedInode(InodeAttributes attributes)
{
    // Its writes and truncations, oldest first.
    private readonly Queue<LogEntry> _contents = new();

    /// <summary>After its last logged change.</summary>
    public InodeAttributes Attributes { get; private set; } = attributes;

    public long LastNumber { get; private set; }

    /// <summary>Whether the inode will cease to exist. A regular file outlives its last name, in case it is open.</summary>
    public bool IsGone => Attributes is { LinkCount: 0, MayBeOpen: false };

    public void Add(LogEntry entry, InodeAttributes after)
    {
        (Attributes, LastNumber) = (after, entry.Number);
        if (entry.Change.Change.ChangesContents)
        {
            _contents.Enqueue(entry);
        }
    }

    /// <summary>Removes the changes of contents up to that number, and returns them as an overlay. Null if one of them was a truncation.</summary>
    public Overlay? TakeContents(long upToNumber)
    {
        var written = new Overlay();
        while (_contents.TryPeek(out var entry) && entry.Number <= upToNumber)
        {
            written = _contents.Dequeue().Change.Change is Write write ? WithWrite(written, write) : null;
        }

        return written;

        static Overlay? WithWrite(Overlay? overlay, Write write)
        {
            foreach (var extent in write.Extents)
            {
                overlay?.Write(extent);
            }

            return overlay;
        }
    }

    /// <summary>
    /// Repeats the changes of contents on a buffer that holds the stored file from <paramref name="offset"/>. The result is the same if the
    /// buffer has some of them already, as it may while their write-back is in flight.
    /// </summary>
    public void CopyTo(long offset, Span<byte> buffer)
    {
        foreach (var change in _contents.Select(entry => entry.Change.Change))
        {
            if (change is SetAttr { Attributes.Size: { } size })
            {
                buffer[(int)Math.Clamp(size - offset, 0, buffer.Length)..].Clear();
            }

            foreach (var extent in (change as Write)?.Extents ?? [])
            {
                extent.CopyTo(offset, buffer);
            }
        }
    }
}
