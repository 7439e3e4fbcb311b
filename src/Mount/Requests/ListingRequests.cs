using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Bwmms.Protocol;

namespace Bwmms.Mount;

/// <summary>Open directories. Each keeps one <see cref="ListingWindow"/>, which a read from the start of the listing replaces.</summary>
/// <remarks>
/// An NFS server opens a directory anew for each batch of names. A pass over a large directory for each batch would take quadratic time, so
/// the latest large windows are shared for a while, with handles that begin in the middle of a listing.
/// </remarks>
internal sealed class ListingRequests(MountedFileSystem fs)
{
    private const int LeastSharedEntries = 4096;
    private const int MaxSharedEntries = 2 * ListingWindow.MaxEntries;
    private static readonly TimeSpan SharedFor = TimeSpan.FromMinutes(1);

    private readonly Dictionary<ulong, ListingWindow?> _open = [];
    private readonly List<(InodeKey Directory, ListingWindow Window, long ReadAt)> _sharedOldestFirst = [];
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
        _sharedOldestFirst.RemoveAll(shared => IsTooOld(shared.ReadAt));
        request.Reply(Errno.Ok);
        return default;
    }

    public async ValueTask ReadAsync(FuseRequest request, ReadIn wanted)
    {
        var ((handle, offset, size), directory) = (wanted, fs.Kernel[request.Node].Key);
        var window = offset == 0 ? null : _open[handle] is { } own && own.Covers(offset) ? own : FindShared(directory, offset);
        if ((window ?? await ReadWindowAsync(request, directory, offset)) is not { } found)
        {
            return;
        }

        _open[handle] = found;
        var (buffer, used) = (new byte[size], 0);
        foreach (var (entry, next) in found.After(offset).Where(listed => !HasGone(directory, listed.Entry.Name)))
        {
            if (!TryAdd(buffer, ref used, entry, next))
            {
                break;
            }
        }

        // An empty reply would end the listing. If all the rest of this window has gone, the next window may still have names.
        if (used == 0 && found.End < long.MaxValue)
        {
            await ReadAsync(request, wanted with { Offset = found.End });
            return;
        }

        request.ReplyBytes(buffer.AsSpan(0, used));
    }

    private static bool TryAdd(Span<byte> buffer, ref int used, ListedName entry, long next)
    {
        int header = Unsafe.SizeOf<Dirent>(), length = (header + entry.Name.Length + 7) & ~7;
        if (used + length > buffer.Length)
        {
            return false;
        }

        MemoryMarshal.Write(buffer[used..], new Dirent(entry.Key.Ino, next, entry.Name.Length, (uint)entry.Kind));
        entry.Name.Span.CopyTo(buffer[(used + header)..]);
        used += length;
        return true;
    }

    /// <summary>Whether the cache knows that a name has been removed since the window was read.</summary>
    private bool HasGone(InodeKey directory, ReadOnlyMemory<byte> name) =>
        name.Span is not ([(byte)'.'] or [(byte)'.', (byte)'.']) && fs.FindCached(directory, name) == default(InodeKey);

    private bool IsTooOld(long readAt) => fs.Cache.Node.Clock.GetElapsedTime(readAt) > SharedFor;

    private ListingWindow? FindShared(InodeKey directory, long offset) =>
        _sharedOldestFirst.FindLast(shared => shared.Directory == directory && shared.Window.Covers(offset) && !IsTooOld(shared.ReadAt)).Window;

    private async ValueTask<ListingWindow?> ReadWindowAsync(FuseRequest request, InodeKey directory, long offset)
    {
        var (window, readDir) = (new ListingWindow(offset), new ReadDir(directory));
        while (await fs.AskAsync(request, readDir) is { } page)
        {
            window.Add(page.Entries);
            if (!page.HasMore)
            {
                var parent = request.Node == NodeIds.Root ? directory : page.Directory.Parent;
                window.Add([new("."u8.ToArray(), directory, InodeKind.Directory), new(".."u8.ToArray(), parent, InodeKind.Directory)]);
                window.Finish();
                Share(directory, window, offset);
                return window;
            }

            readDir = readDir.Following(page);
        }

        return null;
    }

    /// <summary>A listing must have every name that is older than its first read, so that read ends the sharing of older windows.</summary>
    private void Share(InodeKey directory, ListingWindow window, long offset)
    {
        _sharedOldestFirst.RemoveAll(shared => offset == 0 && shared.Directory == directory);
        if (window.Count >= LeastSharedEntries)
        {
            _sharedOldestFirst.Add((directory, window, fs.Cache.Node.Clock.GetTimestamp()));
            while (_sharedOldestFirst.Sum(shared => shared.Window.Count) > MaxSharedEntries)
            {
                _sharedOldestFirst.RemoveAt(0);
            }
        }
    }
}
