using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>
/// Open directories. Each keeps one page of its listing. An offset counts entries, so a seek to before that page restarts the listing.
/// </summary>
internal sealed class ListingRequests(MountedFileSystem fs)
{
    private readonly Dictionary<ulong, Page?> _open = [];
    private ulong _lastHandle;

    public ValueTask OpenAsync(FuseRequest request)
    {
        if (request.Reply(new OpenOut(++_lastHandle)))
        {
            _open.Add(_lastHandle, null);
        }

        return default;
    }

    public ValueTask ReleaseAsync(FuseRequest request)
    {
        _open.Remove(request.Read<ReleaseIn>().Fh);
        request.Reply(Errno.Ok);
        return default;
    }

    public async ValueTask ReadAsync(FuseRequest request)
    {
        var (handle, offset, size) = request.Read<ReadIn>();
        var page = _open[handle] is { } last && offset > 0 && offset >= last.Offset ? last : null;
        while (page is null || (offset >= page.End && page.HasMore))
        {
            var readDir = new ReadDir(fs.At(request.Node)) { After = page?.Entries[^1].Name ?? default };
            if (await fs.AskAsync(request, readDir) is not var (directory, entries, hasMore))
            {
                return;
            }

            ListedName[] dots = [new("."u8.ToArray(), directory.Key, directory.Kind), new(".."u8.ToArray(), directory.Parent, directory.Kind)];
            page = _open[handle] = new Page(page?.End ?? 0, page is null ? [.. dots, .. entries] : entries, hasMore);
        }

        var (buffer, used) = (new byte[size], 0);
        for (; offset < page.End; offset++)
        {
            int length = AddEntry(buffer.AsSpan(used), page.Entries[(int)(offset - page.Offset)], next: offset + 1);
            if (used + length > size)
            {
                break;
            }

            used += length;
        }

        request.ReplyBytes(buffer.AsSpan(0, used));
    }

    /// <summary>Returns the room that the entry takes, and has written it only if it has that much.</summary>
    private static int AddEntry(Span<byte> buffer, ListedName entry, long next)
    {
        int header = Unsafe.SizeOf<Dirent>(), length = (header + entry.Name.Length + 7) & ~7;
        if (length <= buffer.Length)
        {
            MemoryMarshal.Write(buffer, new Dirent(entry.Key.Ino, next, entry.Name.Length, (uint)entry.Kind));
            entry.Name.Span.CopyTo(buffer[header..]);
        }

        return length;
    }

    private sealed record Page(long Offset, IReadOnlyList<ListedName> Entries, bool HasMore)
    {
        public long End => Offset + Entries.Count;
    }
}
