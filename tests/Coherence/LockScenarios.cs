using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Storage;
using Bwmms.Verification;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

public class LockScenarios
{
    [Theory]
    [InlineData("S", "S", "S")]
    [InlineData("S", "SX", "S")]
    [InlineData("S", "X", "None")]
    [InlineData("SX", "S", "SX")]
    [InlineData("SX", "SX", "S")]
    [InlineData("SX", "X", "None")]
    [InlineData("X", "S", "SX")]
    [InlineData("X", "SX", "S")]
    [InlineData("X", "X", "None")]
    public void A_holder_keeps_as_much_as_goes_with_the_next_one(string first, string second, string left) => Run(Shape(), s =>
    {
        var (file, a, b) = (s.Make(1, "/f"), s.Caching(), s.Caching());
        Lock(s, a, file, Enum.Parse<LockMode>(first));
        Lock(s, b, file, Enum.Parse<LockMode>(second));
        Assert.Equal((left, second), ($"{ModeOf(a, file)}", $"{ModeOf(b, file)}"));
    }, seeds: 2);

    [Fact]
    public void SX_upgrades_to_X_and_keeps_what_it_has_cached() => Run(Shape(), s =>
    {
        var (file, a, b) = (s.Make(0, "/f"), s.Caching(), s.Caching());
        s.Write(s.Clients[0], file, "old");
        Lock(s, a, file, LockMode.SX);
        Assert.Equal(("old", "old"), (s.Read(a, file), s.Read(b, file)));
        long sent = a.Cache.Counts.RequestsSent;
        s.Write(a, file, "n");
        Assert.Equal(("nld", sent, LockMode.None), (s.Read(a, file), a.Cache.Counts.RequestsSent, ModeOf(b, file)));
    });

    [Fact]
    public void Repeated_reads_of_what_has_not_changed_send_no_message() => Run(Shape(), s =>
    {
        var (directory, file, a) = (s.Make(1, "/d/"), s.Make(2, "/d/f"), s.Caching());
        s.Write(s.Clients[0], file, "text");
        s.Do(0, new Symlink("/l", "d/f"u8.ToArray()));
        ReadAll();
        s.World.RunFor(Lease * 5);
        int sent = 0;
        s.Network.Sending += delivery => sent += delivery.Sender == a.Process.Machine && delivery.Message is not LockRequest { Mode: 0 } ? 1 : 0;
        ReadAll();
        Assert.Equal(0, sent);

        void ReadAll()
        {
            Assert.Equal(4, s.Do(a, new Stat("/d/../l") { FollowsLink = true }).Attributes!.Size);
            Assert.Equal("text", s.Read(a, file));
            Assert.Single(s.Do(a, new ReadDir(directory)).Entries);
            s.Do(a, Stat("/d/absent"), Errno.ENOENT);
        }
    });

    [Fact]
    public void A_clients_own_changes_leave_its_cache_warm() => Run(Shape(), s =>
    {
        var (_, a) = (s.Make(1, "/d/"), s.Caching());
        s.Do(a, Stat("/d"));
        s.Do(a, new Create("/d/f"));
        s.Do(a, Rename("/d/f", "/d/g"));
        var before = a.Cache.Counts;
        s.Do(a, Stat("/d/f"), Errno.ENOENT);
        Assert.Single(s.Do(a, new ReadDir("/d")).Entries);
        Assert.Equal(before.Hits + 2, a.Cache.Counts.Hits);
    });

    [Fact]
    public void A_client_without_locks_sees_cached_writes_and_its_changes_revoke() => Run(Shape(), s =>
    {
        var (file, a) = (s.Make(1, "/f"), s.Caching());
        s.Write(a, file, "cached");
        Assert.Equal("", s.Stored(file));
        Assert.Equal(6, s.Do(2, Stat(file)).Attributes!.Size);
        s.Write(s.Clients[0], file, "direct");
        Assert.Equal("direct", s.Read(a, file));
    });

    [Fact]
    public void A_revoke_waits_while_the_lock_is_busy_and_waiters_are_served_in_order() => Run(Shape(servers: 1), s =>
    {
        var (file, a, busy) = (s.Make(0, "/f"), s.Caching(), new Busy());
        a.Cache.Dependents = busy;
        s.Read(a, file);
        List<LockMode> granted = [];
        s.Network.Sending += delivery => granted.AddRange(delivery.Message is LockGrant { Mode: > 0 } grant ? [grant.Mode] : []);
        LockMode[] asked = [LockMode.X, LockMode.S, LockMode.X, LockMode.SX];
        foreach (var (mode, client) in asked.Select(mode => (mode, s.Caching())))
        {
            client.Process.Node.Spawn(() => client.Cache.LockAsync(client.Cache.Inodes.Use(file), mode).AsTask());
            s.World.RunFor(Lease / 4);
        }

        Assert.Empty(granted);
        busy.SetResult();
        s.World.RunFor(Lease / 4);
        Assert.Equal(asked, granted);
    });

    [Fact]
    public void A_live_holder_that_never_lets_go_loses_its_lease() => Run(Shape(), s =>
    {
        var (file, a, busy) = (s.Make(0, "/f"), s.Caching(), new Busy());
        a.Cache.Dependents = busy;
        s.Read(a, file);
        s.Write(s.Clients[1], file, "new");
        Assert.Equal(LockMode.None, ModeOf(a, file));
        busy.SetResult();
    });

    [Fact]
    public void A_dead_holder_delays_others_for_one_lease_and_its_late_write_back_is_refused() => Run(Shape(), s =>
    {
        var (file, a, b) = (s.Make(1, "/f"), s.Caching(), s.Caching());
        var open = s.Open(a, file);
        s.Write(a, file, "late");
        a.Process.Pause();
        var paused = s.World.Now;
        s.Write(b, file, "next");
        Assert.InRange(s.World.Now - paused, Lease / 3, Lease * (1 + Simulation.MaxClockError + 0.02));

        a.Process.Resume();
        Assert.Equal((Errno.EIO, Errno.Ok), (s.On(a, open.SyncAsync), s.On(a, open.SyncAsync)));
        Assert.Equal("next", s.Read(a, file));
    });

    [Fact]
    public void A_sync_that_fails_for_another_cause_too_reports_the_loss() => Run(Shape(), s =>
    {
        var (file, client) = (s.Make(1, "/f"), s.Caching());
        var open = s.Open(client, file);
        s.Write(client, file, "lost");
        client.Process.Pause();
        s.Do(0, Stat(file));
        client.Process.Resume();
        s.Cluster.Await(() => open.Cached.Losses.Count > 0, "the write-back to be refused");
        s.Cluster.Servers.ForEach(server => s.Network.Cut(client.Process.Machine, server.Name));
        Assert.Equal((Errno.EIO, Errno.ETIMEDOUT), (s.On(client, open.SyncAsync), s.On(client, open.SyncAsync)));

        s.Network.MendAll();
        Assert.Equal(Errno.Ok, s.On(client, open.SyncAsync));
    }, seeds: 3);

    /// <summary>The request that clears the number is then sent on to the pin's server, whose change must not be overwritten.</summary>
    [Fact]
    public void A_file_stays_with_its_host_until_a_dead_holders_number_is_out_of_the_store() => Run(Shape(), s =>
    {
        var (file, writer) = (s.Make(1, "/f"), s.Caching());
        s.Write(writer, file, "late");
        s.Kill(writer);
        s.Await(s.Cluster.Store.PinAsync(new PinRow(file, s.Cluster.Servers[2].Address, "/f")).AsTask());
        s.World.RunFor(Lease * 2);
        s.Network.Weather = new() { StoreLatency = Lease / 10, ReadsAreLocal = true };

        s.Do(1, Chown(file, 7));
        s.World.RunFor(Lease);
        Assert.Equal(7u, s.Cluster.Store.Inodes().Single(row => row.Key == file).Uid);
    });

    [Theory]
    [InlineData("moves")]
    [InlineData("drains")]
    [InlineData("stops")]
    [InlineData("dies")]
    [InlineData("loses power")]
    public void Cached_writes_outlive_a_host_that(string does) => Run(Shape(capacity: 0), s =>
    {
        var (file, a, b) = (s.Make(1, "/f"), s.Caching(), s.Caching());
        var open = s.Open(a, file);
        s.Write(a, file, "dirty");
        int host = s.Cluster.Servers.FindIndex(server => server.Address == open.Cached.Session!.Address), other = (host + 1) % 3;
        Action fault = does switch
        {
            "moves" => () => s.Take(other, file),
            "drains" => () => s[host].Steering.IsDraining = true,
            "stops" => s.Cluster.Servers[host].Stop,
            _ => () => s.Cluster.Servers[host].Kill(noticedWithin: does == "dies" ? default : Lease * 9),
        };
        fault();
        s.World.RunFor(Lease / 5);

        Assert.Equal("dirty", s.Read(b, file));
        Assert.Equal(Errno.Ok, s.On(a, open.SyncAsync));
        s.Write(b, file, "fresh");
        Assert.Equal("fresh", s.Read(a, file));
    });

    [Fact]
    public void Dirty_data_is_written_back_within_thirty_seconds_and_an_idle_lock_goes_back() => Run(Shape(servers: 1), s =>
    {
        var (file, a) = (s.Make(0, "/f"), s.Caching(Cache with { IdleAfter = TimeSpan.FromSeconds(50) }));
        s.Write(a, file, "text");
        s.World.RunFor(TimeSpan.FromSeconds(32));
        Assert.Equal(("text", LockMode.X), (s.Stored(file), ModeOf(a, file)));
        s.World.RunFor(TimeSpan.FromSeconds(32));
        Assert.Equal((0u, null), (s[0].Status.LockedInodes, a.Cache.Inodes.Find(file)));
    }, seeds: 1);

    [Fact]
    public void Both_sides_keep_to_their_bounds() => Run(Shape(servers: 1, capacity: 20), s =>
    {
        var (small, large) = (s.Caching(Cache with { InodeBytes = 5000, CleanBytes = 1000 }), s.Caching());
        foreach (var file in Enumerable.Range(0, 40).Select(i => s.Make(0, $"/f{i}")))
        {
            s.Write(s.Clients[0], file, new string('x', 100));
            Assert.Equal(s.Read(small, file), s.Read(large, file));
        }

        s.World.RunFor(Lease / 10);
        Assert.InRange(small.Cache.Inodes.Bytes, 1, 5000);
        Assert.InRange(((ChunkCache)small.Cache.Contents).Bytes, 1, 1000);
        Assert.Equal(20u, s[0].Status.LockedInodes);
    }, seeds: 2);

    [Fact]
    public void An_unlinked_file_lasts_while_it_is_open_and_its_space_comes_back_after_a_crash() => Run(Shape(), s =>
    {
        var (file, a) = (s.Make(1, "/f"), s.Caching());
        s.Write(s.Clients[0], file, "text");
        s.Open(a, file);
        s.Do(0, new Unlink("/f"));
        s.Cluster.Servers[1].Kill();
        s.World.RunFor(Lease * 30);
        Assert.Equal("text", s.Read(a, file));

        s.Kill(a);
        s.World.RunFor(Lease * 15);
        Assert.Empty(s.Cluster.Store.Chunks());
        Assert.Single(s.Cluster.Store.Inodes());
    }, seeds: 4);

    [Fact]
    public void A_file_that_was_opened_before_the_client_knew_the_lease_outlives_its_name() => Run(Shape(servers: 1), s =>
    {
        var file = s.Make(0, "/f");
        s.Write(s.Clients[0], file, "text");

        // The server answers a stat from its cache, but needs the store to tell the client about the cluster.
        s.Network.Cut("s0", SimStore.Machine);
        var client = s.Cluster.AddClient(firstServer: 0);
        s.Open(client, file);
        Assert.NotEqual(Lease, client.Lease);
        s.Network.MendAll();
        s.Do(0, new Unlink("/f"));
        s.World.RunFor(Lease * 8);

        Assert.Equal("text", s.Read(client, file));
    });

    [Fact]
    public void An_advisory_lock_outlives_its_host_and_not_its_client() => Run(Shape(), s =>
    {
        var (file, a, b) = (s.Make(1, "/f"), s.Caching(), s.Caching());
        var (first, second) = (s.Open(a, file), s.Open(b, file));
        Assert.Equal(Errno.Ok, Set(a, first, AdvisoryKind.Exclusive, 0, 99));
        Assert.Equal(Errno.Ok, Set(a, first, AdvisoryKind.Unlock, 10, 19));
        s.Cluster.Servers[1].Kill();
        s.World.RunFor(Lease * 30);
        Assert.Equal((Errno.EAGAIN, Errno.EAGAIN), (Set(b, second, AdvisoryKind.Shared, 9, 19), Set(b, second, AdvisoryKind.Shared, 10, 20)));
        Assert.Equal(Errno.Ok, Set(b, second, AdvisoryKind.Exclusive, 10, 19));

        s.Kill(a);
        s.World.RunFor(Lease * 15);
        Assert.Equal(Errno.Ok, Set(b, second, AdvisoryKind.Exclusive, 0, 99));

        Errno Set(SimClient client, OpenFile open, AdvisoryKind kind, long from, long to) =>
            s.On(client, () => open.SetLockAsync(new(0, Owner: 1, IsFlock: false, kind, from, to)));
    }, seeds: 4);

    private static LockMode ModeOf(SimClient client, InodeKey key) =>
        Enum.GetValues<LockMode>().LastOrDefault(mode => client.Cache.Inodes.Find(key)?.Allows(mode) == true);

    private static void Lock(Scenario s, SimClient client, InodeKey key, LockMode mode) => s.On(client, async () =>
    {
        using var file = client.Cache.Inodes.Use(key);
        await client.Cache.LockAsync(file, mode);
        return true;
    });

    private sealed class Busy : TaskCompletionSource, IDependents
    {
        public Task RevokeAsync(CachedFile inode, LockMode keep) => Task;
    }
}
