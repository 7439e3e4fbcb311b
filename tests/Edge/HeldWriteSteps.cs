using Bwmms.Client;
using Bwmms.Edge;
using Bwmms.Protocol;
using Bwmms.Verification;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

/// <summary>The steps that scenarios of an edge's held writes share.</summary>
internal static class HeldWriteSteps
{
    public static readonly TimeSpan Outage = Lease * 30;

    public static (SimClient, OpenFile) WriteAndClose(Scenario s, SimMachine edge, InodeKey file, string text, string? path = null)
    {
        var client = s.Caching(address: edge.Address);
        s.Do(client, path is null ? Stat(file) : Stat(path));
        var open = s.Open(client, file);
        s.Write(client, file, text);
        Assert.Equal(Errno.Ok, s.On(client, open.FlushAsync));
        return (client, open);
    }

    /// <summary>Has the client write back what it holds of the file.</summary>
    public static void Settle(Scenario s, SimClient client, InodeKey file) =>
        s.Await(client.Do(() => client.Cache.WriteBack.SettleAsync(client.Cache.Inodes.Find(file)!).AsTask()));

    public static void LoseWrites(Scenario s, SimMachine edge, InodeKey file, string path)
    {
        var (client, open) = WriteAndClose(s, edge, file, "ours", path);
        s.CutFromServers(edge.Name);
        s.Write(s.Clients[0], file, "theirs");
        s.Cluster.Heal();
        Assert.Equal(Errno.EIO, s.On(client, open.SyncAsync));
    }

    public static (InodeKey File, SimMachine Owner, SimMachine Other) StartTwoEdges(Scenario s)
    {
        var (file, first) = (s.Make(1, "/f"), s.Cluster.AddEdge(new()));
        var second = s.Cluster.AddEdge(new() { Join = [first.Address] });
        s.World.RunFor(Lease * 2);
        return first.Edge!.Peers.Ring.OwnerOf(file) == first.Address ? (file, first, second) : (file, second, first);
    }

    public static CacheReport Sync(Scenario s, SimMachine edge, string path = "/") =>
        On(s, edge, () => edge.Edge!.Orders.RunAsync(CacheAction.Sync, path, ttl: null, default)).Report!;

    public static T On<T>(Scenario s, SimMachine edge, Func<Task<T>> work)
    {
        var done = new TaskCompletionSource<T>();
        s.Cluster.Await(() => edge.Edge is not null, "the edge to start");
        edge.Process.Node.Spawn(async () => done.SetResult(await work()));
        s.Await(done.Task);
        return done.Task.Result;
    }
}
