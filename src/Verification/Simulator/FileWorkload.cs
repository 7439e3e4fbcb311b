using System.Buffers.Binary;
using Bwmms.Client;
using Bwmms.MetadataServer;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Verification;

/// <summary>Random reads, writes, truncations, syncs and versions of a few files, by clients with and without caches.</summary>
internal sealed class FileWorkload(SimCluster cluster, List<InodeAttributes> files)
{
    private readonly Dictionary<(SimClient, InodeKey), Opened> _opened = [];
    private readonly List<InodeKey> _versions = [];
    private readonly double _versionShare = cluster.World.Pick([0, 0.1]);
    private readonly double _writeShare = cluster.World.Pick([0.1, 0.3, 0.5]);
    private readonly double _syncShare = cluster.World.Pick([0.03, 0.2]);

    public ContentHistory History { get; } = new(cluster.World, cluster.Store);

    private SimWorld World => cluster.World;

    /// <summary>Starts one random operation. The task's result says whether it succeeded.</summary>
    public Task<bool> Next(SimClient client)
    {
        var (file, offset) = (World.Pick(files), World.Pick(ContentHistory.Offsets));
        return client.Do(() => World.Chance(_writeShare) ? WriteAsync(client, file, offset)
            : World.Chance(_syncShare) ? SyncAsync(client, file)
            : World.Chance(0.02) ? CutAsync(client, file.Key, offset)
            : World.Chance(_versionShare) ? UseVersionAsync(client, file.Key, offset)
            : client.Site is not null && World.Chance(0.3) ? ReopenAsync(client, file, offset)
            : World.Chance(0.05) ? TakeIntentAsync(client, file.Key)
            : ReadAsync(client, file.Key, offset));
    }

    public Task<bool> SyncAll(SimClient client) => client.Do(async () =>
    {
        bool succeeded = true;
        foreach (var file in files)
        {
            succeeded &= await SyncAsync(client, file);
        }

        return succeeded;
    });

    /// <summary>
    /// No two clients may hold conflicting locks. Clients of close-to-open sites are skipped, since those sites grant their own locks.
    /// </summary>
    public void CheckLocks()
    {
        foreach (var key in cluster.History.Now.Inodes.Keys)
        {
            var held = cluster.LivingClients.Where(client => client.Site is null).Select(client => client.Cache.Inodes.Find(key))
                .Select(file => Enum.GetValues<LockMode>().LastOrDefault(mode => file?.Allows(mode) == true)).OrderDescending().ToList();
            if (held is [var first, var second, ..] && !first.GoesWith(second))
            {
                World.Violate($"locks: one client has {first} on {key}, and another {second}");
            }
        }
    }

    /// <summary>No client's lease may outlast the lease of the server that its lock comes from, through any number of edges.</summary>
    public void CheckLeases()
    {
        var held = cluster.LivingClients.Where(client => client.Site is null)
            .SelectMany(client => files.Select(file => client.Cache.Inodes.Find(file.Key)));
        foreach (var file in held.OfType<CachedFile>().Where(file => file.Allows(LockMode.S)))
        {
            if (GrantorOf(file) is { Lease: { IsOver: false } lease } host && LeaseRules.SurelyWithin(file.Session!.LeaseLeft) > lease.Left)
            {
                World.Violate($"locks: a client's lease on {file.Key} outlasts that of server {host.Id}");
            }
        }
    }

    /// <summary>The server that a lock comes from. Null if that server, or an edge on the way, has died.</summary>
    private Incarnation? GrantorOf(CachedFile file) =>
        cluster.Edges.Find(machine => machine.Edge?.Site.Table.Find(file.Key, file.Number) is not null)?.Edge is { } edge
            ? GrantorOf(edge.Cache.Inodes.Find(file.Key)!)
            : cluster.Servers.Select(machine => machine.Server?.Current).FirstOrDefault(server => server?.Id == file.Number >> 32);

    private static async Task<bool> TakeIntentAsync(SimClient client, InodeKey key)
    {
        using var file = client.Cache.Inodes.Use(key);
        await client.Cache.LockAsync(file, LockMode.SX);
        return true;
    }

    /// <summary>At a close-to-open site a read may be as old as the TTL allows, but no older than the open before it.</summary>
    private async Task<bool> ReadAsync(SimClient client, InodeKey file, long offset, TimeSpan? openedAt = null)
    {
        var began = World.Now;
        var read = (await client.AskAsync(new Read(file, offset, ContentHistory.CellBytes))).Value;
        if (read is not null)
        {
            var (reader, value) = (client.Process.Machine, ContentHistory.ValueOf(read.Bytes.Span));
            World.Log($"{reader} has read {value} at {offset} of {file}");
            History.EndRead(reader, file, offset, began - (client.Site?.OldestAnswer(client.Cache.IsOn) ?? default), value);
            if (client.Site is { IsUndisturbed: true })
            {
                History.EndRead($"{reader}, at the writer's site,", file, offset, began, value, client.Site);
                History.EndRead($"{reader}, after an open,", file, offset, openedAt ?? TimeSpan.MinValue, value);
            }
        }

        return read is not null;
    }

    private async Task<bool> ReopenAsync(SimClient client, InodeAttributes file, long offset)
    {
        var began = client.KnowsItsSite ? World.Now : (TimeSpan?)null;
        if (await client.Cache.OpenFiles.OpenAsync(file) is not ({ } handle, _))
        {
            return false;
        }

        World.Log($"{client.Process.Machine} has opened {file.Key}");
        bool succeeded = await ReadAsync(client, file.Key, offset, began);
        client.Cache.OpenFiles.Close(handle);
        return succeeded;
    }

    /// <summary>Makes a version, or reads or restores one. <see cref="Workload"/> may have deleted that version, which is no failure.</summary>
    private async Task<bool> UseVersionAsync(SimClient client, InodeKey file, long offset)
    {
        var version = _versions is [] || World.Chance(0.4) ? default : World.Pick(_versions);
        if (version != default && World.Chance(0.4))
        {
            return await RestoreAsync(client, version, offset);
        }

        return (version == default ? await FreezeAsync(client, file) : await ReadFrozenAsync(client, version, offset)) is Errno.Ok or Errno.ESTALE;
    }

    private async Task<Errno> FreezeAsync(SimClient client, InodeKey file)
    {
        var began = World.Now;
        var (errno, made) = await client.AskAsync(new CreateVersion(file));
        if (made is { Version.Number: var number } && History.EndFreeze(file with { Version = number }, began))
        {
            _versions.Add(file with { Version = number });
        }

        return errno;
    }

    private async Task<Errno> ReadFrozenAsync(SimClient client, InodeKey version, long offset)
    {
        var (errno, read) = await client.AskAsync(new Read(version, offset, ContentHistory.CellBytes));
        if (read is not null)
        {
            History.EndFrozenRead(client.Process.Machine, version, offset, ContentHistory.ValueOf(read.Bytes.Span));
        }

        return errno;
    }

    /// <summary>Restores between two reads, so that the client has cached the contents that the restore replaces.</summary>
    private async Task<bool> RestoreAsync(SimClient client, InodeKey version, long offset)
    {
        var file = version with { Version = 0 };
        bool hasRead = await ReadAsync(client, file, offset);
        var writes = History.BeginRestore(version);
        var (errno, _) = await client.AskAsync(new RestoreVersion(file) { Version = version.Version });
        World.Log($"{client.Process.Machine} has restored {version}: {errno}");
        EndAtOnce(writes, errno);
        return await ReadAsync(client, file, offset) && hasRead && errno is Errno.Ok or Errno.ENODATA;
    }

    /// <summary>Ends writes that no cache holds, and that are therefore durable as soon as they return.</summary>
    private void EndAtOnce(List<ContentHistory.Write> writes, Errno errno) =>
        writes.ForEach(write => (write.Ended, write.Binds) = errno == Errno.Ok ? (World.Now, true) : (write.Ended, false));

    private async Task<bool> WriteAsync(SimClient client, InodeAttributes file, long offset)
    {
        if (await OpenAsync(client, file) is not { } opened)
        {
            return false;
        }

        var write = History.BeginWrite(file.Key, offset, client.Site);
        byte[] bytes = new byte[ContentHistory.CellBytes];
        BinaryPrimitives.WriteInt64BigEndian(bytes, write.Value);
        opened.Unsynced.Add(write);
        var (errno, _) = await client.AskAsync(Write.At(file.Key, offset, bytes));
        World.Log($"{client.Process.Machine} has written {write.Value} at {offset} of {file.Key}: {errno}");
        write.Returned = errno == Errno.Ok ? World.Now : write.Returned;
        write.Ended = client.Site is null ? write.Returned : write.Ended;
        return errno == Errno.Ok;
    }

    private async Task<bool> CutAsync(SimClient client, InodeKey file, long size)
    {
        var writes = History.BeginCut(file, size);
        var (errno, _) = await client.AskAsync(new SetAttr(file, new AttributeChanges { Size = size }));
        World.Log($"{client.Process.Machine} has cut {file} to {size}: {errno}");
        EndAtOnce(writes, errno);

        // A truncation that is logged may yet be lost.
        writes.ForEach(write => write.Binds &= !client.Logs);
        return errno == Errno.Ok;
    }

    /// <summary>
    /// A successful sync acknowledges as durable the writes that returned before it began. Writes that began before an earlier sync failed are
    /// left out, since that sync may have reported their loss. At a close-to-open site a close does the same.
    /// </summary>
    private async Task<bool> SyncAsync(SimClient client, InodeAttributes file)
    {
        var (opened, began) = (await OpenAsync(client, file), World.Now);
        if (opened is null or { IsSyncing: true })
        {
            return opened is not null;
        }

        opened.IsSyncing = true;
        bool closes = client.KnowsItsSite && World.Chance(0.7);
        var errno = await (closes ? opened.File.FlushAsync() : opened.File.SyncAsync());
        opened.IsSyncing = false;
        World.Log($"{client.Process.Machine} has {(closes ? "closed" : "synced")} {file.Key}: {errno}");
        History.EndSync(opened.Unsynced.Where(write => errno == Errno.Ok && write.Returned < began));
        opened.Unsynced.RemoveAll(write => errno != Errno.Ok || write.Returned < began);
        return errno == Errno.Ok;
    }

    /// <summary>Returns null if the open fails, which can happen only at a close-to-open site.</summary>
    private async ValueTask<Opened?> OpenAsync(SimClient client, InodeAttributes file)
    {
        if (!_opened.ContainsKey((client, file.Key)) && await client.Cache.OpenFiles.OpenAsync(file) is ({ } handle, _))
        {
            _opened.TryAdd((client, file.Key), new Opened(handle));
        }

        return _opened.GetValueOrDefault((client, file.Key));
    }

    private sealed class Opened(OpenFile file)
    {
        public OpenFile File => file;

        public List<ContentHistory.Write> Unsynced { get; } = [];

        public bool IsSyncing { get; set; }
    }
}
