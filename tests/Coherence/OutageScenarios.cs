using Bwmms.Protocol;
using Bwmms.Verification;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

/// <summary>A caching client that cannot reach the servers for far longer than its timeout.</summary>
public class OutageScenarios
{
    private static readonly TimeSpan Outage = Cache.Timeout * 5;

    [Theory]
    [InlineData("cut off")]
    [InlineData("killed")]
    [InlineData("paused")]
    public void Held_writes_are_kept_while_the_servers_are(string state) => Run(Shape(), s =>
    {
        var (file, client) = (s.Make(1, "/f"), s.Caching());
        var open = s.Open(client, file);
        s.Write(client, file, "held");
        Action<SimMachine> strike = state switch
        {
            "killed" => server => server.Kill(),
            "paused" => server => server.Process.Pause(),
            _ => server => s.Network.Cut(client.Process.Machine, server.Name),
        };
        s.Cluster.Servers.ForEach(strike);
        Assert.Equal((Errno.ETIMEDOUT, ""), (s.On(client, open.SyncAsync), s.Stored(file)));
        s.World.RunFor(Outage);

        s.Cluster.Heal();
        Assert.Equal((Errno.Ok, "held"), (s.On(client, open.SyncAsync), s.Stored(file)));
    }, seeds: 5);

    [Fact]
    public void A_late_copy_of_a_write_back_does_not_overwrite_a_later_one() => Run(Shape(), s =>
    {
        var (file, client) = (s.Make(1, "/f"), s.Caching());
        var open = s.Open(client, file);
        s.Write(client, file, new string('o', 1000));
        var late = s.DelayLargeFrames(client.Process.Machine, count: 2, Outage / 5);
        Assert.Equal(Errno.Ok, s.On(client, open.SyncAsync));
        s.Write(client, file, "new");
        Assert.Equal((Errno.Ok, false), (s.On(client, open.SyncAsync), late.IsCompleted));

        s.Await(late);
        s.World.RunFor(Lease * 2);
        Assert.StartsWith("newooo", s.Stored(file));
    });

    [Fact]
    public void A_holders_own_lookup_does_not_cost_it_its_writes() => Run(Shape(servers: 1), s =>
    {
        var (file, client) = (s.Make(0, "/f"), s.Caching());
        s.Write(client, file, "held");
        s.CutFromServers(client.Process.Machine);
        var lookup = client.Do(() => client.Cache.SendAsync(Stat("/f"), at: null));
        s.World.RunFor(Lease * 3);

        // The lookup was sent first, and so arrives before any write-back.
        s.Network.MendAll();
        Assert.Equal((4, "held"), (s.Reply(lookup).Attributes!.Size, s.Stored(file)));
    });

    [Fact]
    public void A_reader_waits_for_a_write_back_that_is_under_way_after_an_outage() => Run(Shape(servers: 1), s =>
    {
        const int Parts = 7;
        var (file, client) = (s.Make(0, "/f"), s.Caching());
        byte[] part = [.. Enumerable.Repeat((byte)'x', Limits.MaxIoBytes)];
        Enumerable.Range(0, Parts).ToList().ForEach(i => s.Do(client, Write.At(file, (long)i * part.Length, part)));
        s.CutFromServers(client.Process.Machine);
        s.World.RunFor(Lease * 3);
        s.Network.Link = (_, _, bytes) => Lease * 0.3 * bytes / part.Length;
        s.Network.MendAll();

        s.Cluster.Await(() => s.Cluster.Store.Chunks().Any(), "the first part to land");
        Assert.Equal(Parts * part.Length, s.Do(0, Stat(file)).Attributes!.Size);
    }, seeds: 2);

    [Fact]
    public void On_a_hard_mount_calls_wait_for_the_servers() => Run(Shape(), s =>
    {
        var (file, client) = (s.Make(1, "/f"), s.Caching(Cache with { IsHard = true }));
        var open = s.Open(client, file);
        s.Write(client, file, "held");
        s.CutFromServers(client.Process.Machine);
        var (sync, mkdir) = (client.Do(() => open.SyncAsync().AsTask()), client.Send(new MkDir("/d")));
        s.World.RunFor(Outage);
        Assert.False(sync.IsCompleted || mkdir.IsCompleted);

        s.Cluster.Heal();
        Assert.Equal((Errno.Ok, Errno.Ok, "held"), (sync.Result, s.Reply(mkdir).Errno, s.Stored(file)));
    }, seeds: 5);

    [Fact]
    public void A_change_that_timed_out_behind_held_writes_is_not_sent_when_the_outage_ends() => Run(Shape(), s =>
    {
        var (file, client) = (s.Make(1, "/f"), s.Caching());
        s.Write(client, file, "held");
        s.CutFromServers(client.Process.Machine);
        Assert.IsType<Failure>(s.End(client.Send(new SetAttr(file, new() { Size = 0 }))));
        Assert.IsType<Failure>(s.End(client.Send(Write.At(file, 0, "late"u8.ToArray()))));

        s.Cluster.Heal();
        s.World.RunFor(Lease * 3);
        Assert.Equal("held", s.Read(s.Clients[0], file));
    }, seeds: 5);

    [Fact]
    public void A_client_that_closes_in_an_outage_gives_up_after_its_timeout() => Run(Shape(), s =>
    {
        var (file, client) = (s.Make(1, "/f"), s.Caching());
        s.Write(client, file, "held");
        s.CutFromServers(client.Process.Machine);
        var began = s.World.Now;
        s.Await(client.Do(async () =>
        {
            await client.Cache.CloseAsync();
            return true;
        }));
        Assert.InRange(s.World.Now - began, Cache.Timeout * 0.9, Cache.Timeout * 1.1);
        Assert.Equal(1, client.Cache.WriteBack.DroppedAtClose);
        s.Kill(client);
    }, seeds: 2);

    [Theory]
    [InlineData(true, Errno.ETIMEDOUT)]
    [InlineData(false, Errno.Ok)]
    public void After_a_day_a_hard_mount_sends_a_change_only_if_it_has_never_left(bool hasLeft, Errno expected) => Run(Shape(servers: 1), s =>
    {
        var (_, client) = (s.Make(0, "/f"), s.Caching(Cache with { IsHard = true }));
        s.Cluster.Store.Applied += CutAtCommit;
        if (!hasLeft)
        {
            s.CutFromServers(client.Process.Machine);
            s.World.RunFor(Outage);
        }

        var unlink = client.Send(new Unlink("/f"));
        s.World.RunFor(Outage);
        s.Cluster.Store.Applied -= CutAtCommit;
        _ = hasLeft ? s.Create("/f") : default;

        ((SimClock)client.Process.Node.Clock).Suspended = Limits.ReceiptLifetime;
        Assert.True(s.Cluster.Store.ForgetClientsAsync(Lease * 10, 100).AsTask().Result > 0);
        s.Cluster.Heal();
        Assert.Equal(expected, FsReply.From(s.End(unlink)).Errno);
        s.Do(0, Stat("/f"), hasLeft ? Errno.Ok : Errno.ENOENT);

        void CutAtCommit(Storage.WriteBatch batch) => batch.Receipts.ForEach(_ => s.CutFromServers(client.Process.Machine));
    }, seeds: 2);
}
