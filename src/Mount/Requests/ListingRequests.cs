using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>
/// Open directories. Each keeps one page of its listing. An offset counts entries, so a seek to before that page restarts the listing.
/// </summary>
internal sealed class ListingRequests(MountedFileSystem fs)
{
    private readonly Dictionary<ulong, Page?> _open = [];
    private ulong _lastHandle;

    public ValueTask OpenAsync(FuseRequest request, FuseFile file)
    {
        if (request.Reply(file with { Handle = ++_lastHandle }))
        {
            _open.Add(_lastHandle, null);
        }

        return default;
    }

    public ValueTask ReleaseAsync(FuseRequest request, FuseFile file)
    {
        _open.Remove(file.Handle);
        request.Reply(Errno.Ok);
        return default;
    }

    public async ValueTask ReadAsync(FuseRequest request, ulong node, FuseFile file, long offset, int size)
    {
        var page = _open[file.Handle] is { } last && offset > 0 && offset >= last.Offset ? last : null;
        while (page is null || (offset >= page.End && page.HasMore))
        {
            var readDir = new ReadDir(fs.At(node)) { After = page?.Entries[^1].Name ?? default };
            if (await fs.AskAsync(request, readDir) is not var (directory, entries, hasMore))
            {
                return;
            }

            ListedName[] dots = [new("."u8.ToArray(), directory.Key, directory.Kind), new(".."u8.ToArray(), directory.Parent, directory.Kind)];
            page = _open[file.Handle] = new Page(page?.End ?? 0, page is null ? [.. dots, .. entries] : entries, hasMore);
        }

        var (buffer, used) = (new byte[size], 0);
        for (; offset < page.End; offset++)
        {
            int length = request.AddEntry(buffer.AsSpan(used), page.Entries[(int)(offset - page.Offset)], next: offset + 1);
            if (used + length > size)
            {
                break;
            }

            used += length;
        }

        request.Reply(buffer.AsSpan(0, used));
    }

    private sealed record Page(long Offset, IReadOnlyList<ListedName> Entries, bool HasMore)
    {
        public long End => Offset + Entries.Count;
    }
}
