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

    /// <summary>
    /// Returns a null report, and the errno, if the path cannot be walked or listed. A sync reports lost and held writes even then, and also
    /// each edge that may hold writes and is silent.
    /// </summary>
    public async Task<(CacheReport? Report, Errno Errno)> RunAsync(CacheAction action, string path, TimeSpan? ttl, CancellationToken abandoned)
    {
        var totals = new CacheTotals(path);
        var order = new CacheOrder(action, default, (uint)(ttl?.TotalMilliseconds ?? 0));
        var walk = new Walk(order, (await edge.Writes.SurveyAsync(path)).SilentAddresses);
        var errno = action == CacheAction.Sync && await StaysCutOffAsync() ? Errno.ETIMEDOUT : await WalkAsync(path, walk, totals, abandoned);
        if (action == CacheAction.Sync && !abandoned.IsCancellationRequested)
        {
            await AddUnstoredAsync(path, totals, isWalked: errno == Errno.Ok);
        }

        // That the path has gone may be the very cause of a loss.
        return errno == Errno.Ok || (action == CacheAction.Sync && totals.Report.Failed > 0) ? (totals.Report, Errno.Ok) : (null, errno);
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
            errno = FsReply.From(await edge.RunAsync(new Fsync(file.Key))).Errno;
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
        bool needsSize = order.Action is CacheAction.Query or CacheAction.Delete or CacheAction.Sync && errno == Errno.Ok;
        var found = needsSize ? await StatAsync(file.Key) : default;
        errno = order.Action == CacheAction.Query && found.Errno != Errno.ESTALE ? found.Errno : errno;
        var entry = order.Action == CacheAction.Invalidate ? disk?.Store.Find(file.Key) : disk?.Store.FindOnDisk(file.Key);
        return new CacheEntry(errno)
        {
            Size = found.Value?.Size ?? (file.Stored is null ? entry?.Size ?? 0 : file.Attributes.Size),
            InMemory = edge.Tiers.Memory.Has(file),
            DiskBytes = entry?.Blob.Length ?? 0,
            DirtyBytes = file.Pending?.Bytes ?? 0,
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

    /// <summary>
    /// In an outage a walk would wait out the timeout for each file. But the edge may not have noticed yet that the outage is over.
    /// </summary>
    private async Task<bool> StaysCutOffAsync()
    {
        for (var deadline = edge.Node.In(Cache.Upstream.Lease * 2); edge.IsCutOff && !deadline.HasPassed && !edge.Node.IsStopping;)
        {
            await edge.Node.Delay(Cache.Upstream.Lease / 10);
        }

        return edge.IsCutOff;
    }

    private async ValueTask<Result<InodeAttributes>> StatAsync(WalkCursor at)
    {
        var stat = new Stat(at) { FollowsLink = true };
        return stat.ResultOf(await edge.RunAsync(stat));
    }

    private async Task<Errno> WalkAsync(string path, Walk walk, CacheTotals totals, CancellationToken abandoned)
    {
        if (await FindSilentWriterAsync(path, path, walk) is { } held)
        {
            totals.Add(default, held);
            return Errno.Ok;
        }

        var found = await StatAsync(path);
        if (found.Value is not { } top)
        {
            return found.Errno;
        }

        if (walk.Order.Action != CacheAction.Add || top.Kind != InodeKind.Directory)
        {
            return await SendBelowAsync(path, top, walk, totals.Add, abandoned);
        }

        // A file that is added can evict an earlier one. So the report is of a second walk, with the errors of the first.
        Dictionary<InodeKey, string> errors = [];
        var errno = await SendBelowAsync(path, top, walk, KeepError, abandoned);
        return errno != Errno.Ok ? errno
            : await SendBelowAsync(path, top, walk with { Order = new(CacheAction.Query, default) }, AddWithError, abandoned);

        void KeepError(InodeKey key, CachedPath file) => _ = file.Error is not null && errors.TryAdd(key, file.Error);

        void AddWithError(InodeKey key, CachedPath file) => totals.Add(key, file with { Error = errors.GetValueOrDefault(key) ?? file.Error });
    }

    /// <summary>
    /// While an edge is silent, a file with a stranded writer is left alone, and reported. Any use of it would end that edge's grant, and so
    /// lose the writes in its log.
    /// </summary>
    private async Task<CachedPath?> FindSilentWriterAsync(string path, WalkCursor file, Walk walk)
    {
        var stat = new Stat(file) { FollowsLink = true, Retries = new() { JudgeWriter = _ => new(WriterVerdict.Report) } };
        return walk.Silent is not [] && await Cache.SendAsync(stat, at: null) is Failure { Writer: not null }
            ? CachedPath.Failed(path, string.Join(", ", walk.Silent), "its writes may be held by an edge that has not answered")
            : null;
    }

    /// <summary>A loss counts as reported only if it is among the files that the report lists.</summary>
    private async Task AddUnstoredAsync(string path, CacheTotals totals, bool isWalked)
    {
        var survey = await edge.Writes.SurveyAsync(path);

        // The walk misses the writes to a file that has lost its name and, under close-to-open, those at an edge that is not the file's owner.
        var held = survey.Files.FindAll(found => found.File.Loss.Length == 0 && isWalked);
        var unsynced = await SyncAtHoldersAsync(held);
        survey = held is [] ? survey : await edge.Writes.SurveyAsync(path);

        // A loss is recorded under one path. The walk may have reached the file by another, through a link or after a rename.
        var reached = path == "/" ? [] : (await edge.Writes.SurveyAsync("/")).Files.FindAll(found => totals.Has(found.File.Key));
        var losses = survey.Files.Union(reached).Where(found => found.File.Loss.Length > 0)
            .Take(CacheTotals.MaxListed - survey.Silent.Count).ToList();

        // Any other writes that are held now were made after the sync began.
        var stuck = survey.Files.Where(found => found.File.Loss.Length == 0 && (!isWalked || unsynced.Contains(found.File.Key)));
        foreach (var (holder, file) in stuck.Concat(losses))
        {
            totals.Fail(CachedPath.Failed(file.Path, holder, file.Detail));
        }

        foreach (string silent in survey.SilentAddresses)
        {
            totals.Fail(CachedPath.Failed(path, silent, survey.ExplainSilence(silent)));
        }

        await edge.Writes.MarkReportedAsync(path, losses);
    }

    /// <summary>Returns the files whose sync has failed.</summary>
    private async Task<HashSet<InodeKey>> SyncAtHoldersAsync(List<(string Edge, UnstoredFile File)> held)
    {
        HashSet<InodeKey> failed = [];
        foreach (var some in held.Chunk(FilesAtOnce))
        {
            foreach (var (key, call) in Array.ConvertAll(some, one => (one.File.Key, OrderAsync(one.Edge, new(CacheAction.Sync, one.File.Key)))))
            {
                _ = await call is not CacheEntry { Errno: Errno.Ok } && failed.Add(key);
            }
        }

        return failed;
    }

    private Task<Message> OrderAsync(string address, CacheOrder order) =>
        address == edge.Address ? ObeyAsync(order).AsTask() : edge.Peers.CallAsync(address, order, edge.Node.In(LongestOrder));

    /// <summary>Sends the order for <paramref name="top"/>, or for each file below it, and gives each answer to <paramref name="take"/>.</summary>
    private async Task<Errno> SendBelowAsync(
        string path, InodeAttributes top, Walk walk, Action<InodeKey, CachedPath> take, CancellationToken abandoned)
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
                    foreach (var (key, call) in Array.ConvertAll(files, file => (file.Key, SendAsync(file.Path, file.Key, walk))))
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
        var found = await StatAsync(file.Key);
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

    private async Task<CachedPath> SendAsync(string path, InodeKey key, Walk walk)
    {
        if (await FindSilentWriterAsync(path, key, walk) is { } held)
        {
            return held;
        }

        var (order, owner) = (walk.Order with { Key = key }, edge.Peers.Ring.OwnerOf(key));
        var answer = await OrderAsync(owner, order);
        var entry = answer as CacheEntry ?? new CacheEntry(Errno.EIO);
        return new CachedPath(
            path, owner, entry.Size, entry.InMemory, entry.DiskBytes, entry.DirtyBytes, entry.Frequency,
            entry.TtlMs == 0 ? null : entry.TtlMs / 1000.0,
            entry.Blob == 0 ? null : Convert.ToHexStringLower(entry.Fingerprint.Span), entry.Blob == 0 ? null : entry.Blob,
            answer is Failure failure ? failure.Reason : entry.Errno == Errno.Ok ? null : $"{Explain(order.Action, entry.Errno)} ({entry.Errno})");
    }

    /// <summary>The order for each file, and the edges that may hold writes and are silent.</summary>
    private sealed record Walk(CacheOrder Order, List<string> Silent);
}
