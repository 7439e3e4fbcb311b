using System.Text;
using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>One file's part of the answer to an operator. Its properties are fields of the REST routes' JSON.</summary>
internal sealed record CachedPath(
    string Path, string Edge, long Size, bool InMemory, long DiskBytes, long DirtyBytes, long Frequency, double? TtlSeconds, string? Fingerprint,
    long? Blob, string? Error);

/// <summary>
/// The totals for a path. <paramref name="Entries"/> lists at most <see cref="CacheOrders.MaxListed"/> of the <paramref name="Files"/>,
/// failures first.
/// </summary>
internal sealed record CacheReport(
    string Path, long Files, long Failed, long Size, long DiskBytes, long DirtyBytes, IReadOnlyList<CachedPath> Entries);

/// <summary>
/// Carries out an operator's orders about a path. An order for a directory applies to every file below it, and each file's order goes to the
/// edge that owns the file.
/// </summary>
internal sealed class CacheOrders(EdgeServer edge)
{
    public const int MaxListed = 1000;

    private const int FilesAtOnce = 8;
    private static readonly TimeSpan LongestOrder = TimeSpan.FromMinutes(5);

    private ClientCache Cache => edge.Cache;

    /// <summary>Returns a null report, and the errno, if the path cannot be walked or listed.</summary>
    public async Task<(CacheReport? Report, Errno Errno)> RunAsync(CacheAction action, string path, TimeSpan? ttl, CancellationToken abandoned)
    {
        var found = await Cache.AskAsync(new Stat(path) { FollowsLink = true });
        if (found.Value is not { } top)
        {
            return (null, found.Errno);
        }

        var (report, listed) = (new CacheReport(path, 0, 0, 0, 0, 0, []), new List<CachedPath>());
        var order = new CacheOrder(action, default, (uint)(ttl?.TotalMilliseconds ?? 0));
        for (Stack<(string Path, InodeKey Key)> directories = new([(path, top.Key)]);
            directories.TryPop(out var at) && !abandoned.IsCancellationRequested;)
        {
            for (var readDir = new ReadDir(at.Key) { FollowsLink = true }; readDir is not null;)
            {
                var (errno, page) = top.Kind == InodeKind.Directory ? await Cache.AskAsync(readDir) : default;
                if (errno is not (Errno.Ok or Errno.ESTALE))
                {
                    return (null, errno);
                }

                var children = page?.Entries.Select(
                    entry => (Path: $"{at.Path.TrimEnd('/')}/{Encoding.UTF8.GetString(entry.Name.Span)}", entry.Key, entry.Kind))
                    .ToList() ?? (errno == Errno.ESTALE ? [] : [(path, top.Key, top.Kind)]);
                children.FindAll(child => child.Kind == InodeKind.Directory).ForEach(child => directories.Push((child.Path, child.Key)));
                foreach (var files in children.Where(child => child.Kind == InodeKind.File && !abandoned.IsCancellationRequested).Chunk(FilesAtOnce))
                {
                    foreach (var call in Array.ConvertAll(files, file => SendAsync(file.Path, order with { Key = file.Key })))
                    {
                        report = Add(report, listed, await call);
                    }
                }

                readDir = page is { HasMore: true } ? readDir.Following(page) : null;
            }
        }

        return (report with { Entries = listed }, Errno.Ok);
    }

    public async ValueTask<Message> ObeyAsync(CacheOrder order)
    {
        using var file = Cache.Inodes.Use(order.Key);
        var (disk, errno) = (edge.Tiers.Disk, Errno.Ok);
        if (order.Action == CacheAction.Add)
        {
            errno = await AddAsync(file, order.TtlMs);
        }
        else if (order.Action == CacheAction.Invalidate)
        {
            await edge.Site.OnPeerChangeAsync(file, order.LeavesContents);
        }
        else if (order.Action == CacheAction.Sync
            || (order.Action == CacheAction.Delete && (file.Mode == LockMode.X || edge.Cache.Syncs.HasUnstableWrites(file))))
        {
            // A delete also syncs first, so that it never drops writes that are not durable.
            errno = FsReply.From(await edge.Site.SyncAsync(new Fsync(file.Key))).Errno;
        }

        if (order.Action == CacheAction.Sync && errno == Errno.Ok && edge.Options.Ttl is not null
            && (file.Mode > LockMode.None || disk?.Store.Find(file.Key) is not null))
        {
            errno = FsReply.From(await edge.Tiers.RevalidateAsync(file.Key)).Errno;
        }
        else if (order.Action == CacheAction.Delete && errno == Errno.Ok)
        {
            file.DropContents();
            disk?.Remove(file);
        }

        var entry = disk?.Store.Find(file.Key);
        return new CacheEntry(errno)
        {
            Size = file.Stored is null ? entry?.Size ?? 0 : file.Attributes.Size,
            InMemory = edge.Tiers.Memory.Has(file),
            DiskBytes = entry?.Blob.Length ?? 0,
            DirtyBytes = file.Pending is { } pending ? pending.Dirty.Bytes + (pending.Sent?.Bytes ?? 0) : 0,
            Frequency = disk?.FrequencyOf(file.Key) ?? 0,
            TtlMs = edge.Options.Ttl is { } usual ? (uint)(entry?.Ttl ?? usual).TotalMilliseconds : 0,
            Blob = entry?.Blob.Id ?? 0,
            Fingerprint = Convert.FromHexString(entry?.Blob.Fingerprint ?? ""),
        };
    }

    private static CacheReport Add(CacheReport report, List<CachedPath> listed, CachedPath file)
    {
        listed.Insert(file.Error is null ? listed.Count : 0, file);
        listed.RemoveRange(Math.Min(listed.Count, MaxListed), Math.Max(listed.Count - MaxListed, 0));
        return report with
        {
            Files = report.Files + 1,
            Failed = report.Failed + (file.Error is null ? 0 : 1),
            Size = report.Size + file.Size,
            DiskBytes = report.DiskBytes + file.DiskBytes,
            DirtyBytes = report.DirtyBytes + file.DirtyBytes,
        };
    }

    private async Task<Errno> AddAsync(CachedFile file, uint ttlMs)
    {
        // The stat gets the edge a lock, and makes the site's clients write back what they hold.
        var found = await Cache.AskAsync(new Stat(file.Key));
        await Cache.WriteBack.SettleAsync(file);
        if (found.Errno != Errno.Ok || edge.Tiers.Disk is not { } disk || !await disk.AddAsync(file))
        {
            return found.Errno != Errno.Ok ? found.Errno : file.Serves(LockMode.S) ? Errno.ENOSPC : Errno.EAGAIN;
        }

        var entry = disk.Store.Find(file.Key)!;
        entry.Ttl = ttlMs > 0 ? TimeSpan.FromMilliseconds(ttlMs) : entry.Ttl;
        disk.Store.Touch(entry);
        disk.Store.Save();
        return Errno.Ok;
    }

    private async Task<CachedPath> SendAsync(string path, CacheOrder order)
    {
        string owner = edge.Peers.Ring.OwnerOf(order.Key);
        var answer = owner == edge.Address ? await ObeyAsync(order) : await edge.Peers.CallAsync(owner, order, edge.Node.In(LongestOrder));
        var entry = answer as CacheEntry ?? new CacheEntry(Errno.EIO);
        return new CachedPath(
            path, owner, entry.Size, entry.InMemory, entry.DiskBytes, entry.DirtyBytes, entry.Frequency,
            entry.TtlMs == 0 ? null : entry.TtlMs / 1000.0,
            entry.Blob == 0 ? null : Convert.ToHexStringLower(entry.Fingerprint.Span), entry.Blob == 0 ? null : entry.Blob,
            answer is Failure failure ? failure.Reason : entry.Errno == Errno.Ok ? null : $"{entry.Errno.Describe()} ({entry.Errno})");
    }
}
