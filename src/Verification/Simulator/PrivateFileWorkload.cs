using System.Buffers.Binary;
using System.Text;
using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>
/// Gives caching clients a file each that no other client uses. The owner writes, closes and syncs it, and also looks it up and reads it, as
/// <c>ls -l</c> would in the middle of an outage. <see cref="KeptWrites"/> checks that none of the writes is lost.
/// </summary>
internal sealed class PrivateFileWorkload(SimCluster cluster, InodeKey directory, List<(string Name, InodeAttributes File)> files)
{
    private readonly List<KeptWrites> _audits = files.ConvertAll(file => new KeptWrites(cluster, file.Name, file.File.Key));
    private readonly Dictionary<KeptWrites, OpenFile> _opened = [];
    private readonly HashSet<KeptWrites> _busy = [];

    private SimWorld World => cluster.World;

    public bool Touches(Operation operation) => _audits.Exists(audit => audit.File == operation.Source.Start);

    /// <summary>Starts an operation on the client's file. Returns false if it has no cache, or no file is left for it.</summary>
    public bool TrySubmit(SimClient client)
    {
        if (!client.Cache.IsOn || (_audits.Find(audit => audit.Owner == client) ?? _audits.Find(audit => audit.Owner is null)) is not { } own)
        {
            return false;
        }

        own.Owner = client;
        client.Do(() => World.Chance(0.4) || _busy.Contains(own) ? LookAsync(client, own) : ChangeAsync(client, own));
        return true;
    }

    /// <summary>Call it once every client has closed its cache, and every edge has stopped.</summary>
    public void Check() => _audits.ForEach(audit => audit.Check());

    /// <summary>The lookup that passes the cache is the one that a client sends in a directory too large to come with its lock.</summary>
    private async Task<bool> LookAsync(SimClient client, KeptWrites own)
    {
        var lookup = new Stat(new WalkCursor(directory, Encoding.UTF8.GetBytes(own.Name)));
        var answer = await (World.Chance(0.3) ? client.Cache.SendAsync(lookup, at: null)
            : client.RunAsync(World.Chance(0.5) ? lookup : new Read(own.File, 0, ContentHistory.CellBytes)));
        return answer is FsReply;
    }

    /// <summary>One at a time, so that the order of the writes is known.</summary>
    private async Task<bool> ChangeAsync(SimClient client, KeptWrites own)
    {
        _busy.Add(own);
        if (!_opened.ContainsKey(own) && await client.Cache.OpenFiles.OpenAsync(files.Find(file => file.Name == own.Name).File) is ({ } open, _))
        {
            _opened.Add(own, open);
        }

        await (!_opened.TryGetValue(own, out open) ? Task.CompletedTask : World.Chance(0.7) ? WriteAsync(client, own) : CloseAsync(open, own));
        return _busy.Remove(own);
    }

    private async Task WriteAsync(SimClient client, KeptWrites own)
    {
        var write = own.Begin(World.Pick(ContentHistory.Offsets));
        byte[] bytes = new byte[ContentHistory.CellBytes];
        BinaryPrimitives.WriteInt64BigEndian(bytes, write.Value);
        write.HasReturned = (await client.AskAsync(Write.At(own.File, write.Offset, bytes))).Errno == Errno.Ok;
        World.Log($"{client.Process.Machine} has written {write.Value} at {write.Offset} of {own.File}: {write.HasReturned}");
    }

    private async Task CloseAsync(OpenFile open, KeptWrites own)
    {
        bool syncs = World.Chance(0.2);
        var errno = await (syncs ? open.SyncAsync() : open.FlushAsync());
        World.Log($"{own.Owner!.Process.Machine} has {(syncs ? "synced" : "closed")} {own.File}: {errno}");
        own.EndClose(errno);
    }
}
