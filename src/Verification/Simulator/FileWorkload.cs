using System.Buffers.Binary;
using Bwmms.Client;
using Bwmms.MdtCache;
using Bwmms.MetadataServer;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>Random reads, writes, cuts and syncs of a few files, by clients that cache and by some that do not.</summary>
internal sealed class FileWorkload(SimCluster cluster, List<InodeAttributes> files)
{
    private readonly Dictionary<(SimClient, InodeKey), Opened> _opened = [];
    private readonly double _writeShare = cluster.World.Pick([0.1, 0.3, 0.5]);
    private readonly double _syncShare = cluster.World.Pick([0.03, 0.2]);

    public ContentHistory History { get; } = new(cluster.World, cluster.Store);

    private SimWorld World => cluster.World;

    /// <summary>The task says whether it succeeded.</summary>
    public Task<bool> Next(SimClient client)
    {
        var (file, offset) = (World.Pick(files), World.Pick(ContentHistory.Offsets));
        return client.Do(() => World.Chance(_writeShare) ? WriteAsync(client, file, offset)
            : World.Chance(_syncShare) ? SyncAsync(client, file)
            : World.Chance(0.02) ? CutAsync(client, file.Key, offset)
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

    /// <summary>No two clients may believe that they have locks that do not go together.</summary>
    public void CheckLocks()
    {
        foreach (var key in cluster.History.Now.Inodes.Keys)
        {
            var held = cluster.Clients.Where(client => client.Process.IsAlive).Select(client => client.Cache.Inodes.Find(key))
                .Select(file => Enum.GetValues<LockMode>().LastOrDefault(mode => file?.Allows(mode) == true)).OrderDescending().ToList();
            if (held is [var first, var second, ..] && !first.GoesWith(second))
            {
                World.Violate($"locks: one client has {first} on {key}, and another {second}");
            }
        }
    }

    /// <summary>No client's lease may outlast that of the server which its lock comes from, through however many edges.</summary>
    public void CheckLeases()
    {
        var held = cluster.Clients.Where(client => client.Process.IsAlive)
            .SelectMany(client => files.Select(file => client.Cache.Inodes.Find(file.Key)));
        foreach (var file in held.OfType<CachedFile>().Where(file => file.Allows(LockMode.S)))
        {
            if (GrantorOf(file) is { Lease: { IsOver: false } lease } host && LeaseRules.SurelyWithin(file.Session!.LeaseLeft) > lease.Left)
            {
                World.Violate($"locks: a client's lease on {file.Key} outlasts that of server {host.Id}");
            }
        }
    }

    /// <summary>Null if it, or an edge on the way, has died.</summary>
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

    private async Task<bool> ReadAsync(SimClient client, InodeKey file, long offset)
    {
        var began = World.Now;
        var reply = FsReply.From(await client.RunAsync(Requests.Read(file, offset, ContentHistory.CellBytes)));
        if (reply.Errno == Errno.Ok)
        {
            World.Log($"{client.Process.Machine} has read {ContentHistory.ValueOf(reply.Data.Span)} at {offset} of {file}");
            History.EndRead(client.Process.Machine, file, offset, began, ContentHistory.ValueOf(reply.Data.Span));
        }

        return reply.Errno == Errno.Ok;
    }

    private async Task<bool> WriteAsync(SimClient client, InodeAttributes file, long offset)
    {
        var (opened, write) = (await OpenAsync(client, file), History.BeginWrite(file.Key, offset));
        byte[] bytes = new byte[ContentHistory.CellBytes];
        BinaryPrimitives.WriteInt64BigEndian(bytes, write.Value);
        opened.Unsynced.Add(write);
        var errno = FsReply.From(await client.RunAsync(Requests.Write(file.Key, offset, bytes))).Errno;
        World.Log($"{client.Process.Machine} has written {write.Value} at {offset} of {file.Key}: {errno}");
        write.Ended = errno == Errno.Ok ? World.Now : write.Ended;
        return errno == Errno.Ok;
    }

    private async Task<bool> CutAsync(SimClient client, InodeKey file, long size)
    {
        var writes = History.BeginCut(file, size);
        var reply = FsReply.From(await client.RunAsync(Requests.SetAttributes(file, new AttributeChanges { Size = size }, followLink: false)));
        World.Log($"{client.Process.Machine} has cut {file} to {size}: {reply.Errno}");
        writes.ForEach(write => (write.Ended, write.Binds) = reply.Errno == Errno.Ok ? (World.Now, true) : (write.Ended, false));
        return reply.Errno == Errno.Ok;
    }

    /// <summary>A sync vouches for the writes that ended before it began, unless one before it has reported a loss since they began.</summary>
    private async Task<bool> SyncAsync(SimClient client, InodeAttributes file)
    {
        var (opened, began) = (await OpenAsync(client, file), World.Now);
        if (opened.IsSyncing)
        {
            return true;
        }

        opened.IsSyncing = true;
        var errno = await opened.File.SyncAsync();
        opened.IsSyncing = false;
        World.Log($"{client.Process.Machine} has synced {file.Key}: {errno}");
        History.EndSync(opened.Unsynced.Where(write => errno == Errno.Ok && write.Ended < began));
        opened.Unsynced.RemoveAll(write => errno != Errno.Ok || write.Ended < began);
        return errno == Errno.Ok;
    }

    private async ValueTask<Opened> OpenAsync(SimClient client, InodeAttributes file) =>
        _opened.GetValueOrDefault((client, file.Key)) ?? (_opened[(client, file.Key)] = new((await client.Cache.OpenFiles.OpenAsync(file)).File!));

    private sealed class Opened(OpenFile file)
    {
        public OpenFile File => file;

        public List<ContentHistory.Write> Unsynced { get; } = [];

        public bool IsSyncing { get; set; }
    }
}
