using System.Text;
using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>
/// Carries out an operator's orders about a path. An order for a directory applies to every file below it, and each file's order goes to the
/// edge that owns the file.
/// </summary>
internal sealed class CacheOrders(EdgeServer edge)
{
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

        var (order, totals) = (new CacheOrder(action, default, (uint)(ttl?.TotalMilliseconds ?? 0)), new CacheTotals(path));
        if (action != CacheAction.Add || top.Kind != InodeKind.Directory)
        {
            return Report(await SendBelowAsync(path, top, order, totals.Add, abandoned));
        }

        // A file that is added can evict an earlier one. So the report is of a second walk, with the errors of the first.
        Dictionary<InodeKey, string> errors = [];
        var errno = await SendBelowAsync(path, top, order, KeepError, abandoned);
        return Report(errno == Errno.Ok ? await SendBelowAsync(path, top, new(CacheAction.Query, default), AddWithError, abandoned) : errno);

        void KeepError(InodeKey key, CachedPath file) => _ = file.Error is not null && errors.TryAdd(key, file.Error);

        void AddWithError(InodeKey key, CachedPath file) => totals.Add(key, file with { Error = errors.GetValueOrDefault(key) ?? file.Error });

        (CacheReport?, Errno) Report(Errno outcome) => (outcome == Errno.Ok ? totals.Report : null, outcome);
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

        // Only a stat gives the size of a file that the edge has no lock on, or that a client of the site holds writes to.
        var found = order.Action is CacheAction.Query or CacheAction.Delete ? await Cache.AskAsync(new Stat(file.Key)) : default;
        errno = order.Action == CacheAction.Query && found.Errno != Errno.ESTALE ? found.Errno : errno;
        var entry = order.Action == CacheAction.Invalidate ? disk?.Store.Find(file.Key) : disk?.Store.FindOnDisk(file.Key);
        return new CacheEntry(errno)
        {
            Size = found.Value?.Size ?? (file.Stored is null ? entry?.Size ?? 0 : file.Attributes.Size),
            InMemory = edge.Tiers.Memory.Has(file),
            DiskBytes = entry?.Blob.Length ?? 0,
            DirtyBytes = file.Pending is { } pending ? pending.Dirty.Bytes + (pending.Sent?.Bytes ?? 0) : 0,
            Frequency = disk?.FrequencyOf(file.Key) ?? 0,
            TtlMs = edge.Options.Ttl is { } usual ? (uint)(entry?.Ttl ?? usual).TotalMilliseconds : 0,
            Blob = entry?.Blob.Id ?? 0,
            Fingerprint = Convert.FromHexString(entry?.Blob.Fingerprint ?? ""),
        };
    }

    private static string Explain(CacheAction action, Errno errno) => (action, errno) switch
    {
        (CacheAction.Add, Errno.EFBIG) => "It is larger than the edge's --disk-size",
        (CacheAction.Add, Errno.ENOSPC) => "The edge's disk has no room for it",
        (CacheAction.Add, Errno.EROFS) => "The edge's disk is failing, and its log says why",
        _ => errno.Describe(),
    };

    /// <summary>Sends the order for <paramref name="top"/>, or for each file below it, and gives each answer to <paramref name="take"/>.</summary>
    private async Task<Errno> SendBelowAsync(
        string path, InodeAttributes top, CacheOrder order, Action<InodeKey, CachedPath> take, CancellationToken abandoned)
    {
        for (Stack<(string Path, InodeKey Key)> directories = new([(path, top.Key)]);
            directories.TryPop(out var at) && !abandoned.IsCancellationRequested;)
        {
            for (var readDir = new ReadDir(at.Key) { FollowsLink = true }; readDir is not null;)
            {
                var (errno, page) = top.Kind == InodeKind.Directory ? await Cache.AskAsync(readDir) : default;
                if (errno is not (Errno.Ok or Errno.ESTALE))
                {
                    return errno;
                }

                var children = page?.Entries.Select(
                    entry => (Path: $"{at.Path.TrimEnd('/')}/{Encoding.UTF8.GetString(entry.Name.Span)}", entry.Key, entry.Kind))
                    .ToList() ?? (errno == Errno.ESTALE ? [] : [(path, top.Key, top.Kind)]);
                children.FindAll(child => child.Kind == InodeKind.Directory).ForEach(child => directories.Push((child.Path, child.Key)));
                foreach (var files in children.Where(child => child.Kind == InodeKind.File && !abandoned.IsCancellationRequested).Chunk(FilesAtOnce))
                {
                    foreach (var (key, call) in Array.ConvertAll(files, file => (file.Key, SendAsync(file.Path, order with { Key = file.Key }))))
                    {
                        take(key, await call);
                    }
                }

                readDir = page is { HasMore: true } ? readDir.Following(page) : null;
            }
        }

        return Errno.Ok;
    }

    private async Task<Errno> AddAsync(CachedFile file, uint ttlMs)
    {
        // The stat gets the edge a lock, and makes the site's clients write back what they hold.
        var found = await Cache.AskAsync(new Stat(file.Key));
        await Cache.WriteBack.SettleAsync(file);
        if (found.Errno != Errno.Ok || edge.Tiers.Disk is not { } disk)
        {
            return found.Errno != Errno.Ok ? found.Errno : Errno.ENOSPC;
        }

        var errno = await disk.AddAsync(file);
        if (errno == Errno.Ok && ttlMs > 0 && disk.Store.Find(file.Key) is { } entry)
        {
            entry.Ttl = TimeSpan.FromMilliseconds(ttlMs);
            disk.Store.Save(entry);
        }

        return errno;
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
            answer is Failure failure ? failure.Reason : entry.Errno == Errno.Ok ? null : $"{Explain(order.Action, entry.Errno)} ({entry.Errno})");
    }
}
