using System.Net;
using System.Net.Sockets;
using Bwmms.Storage;

namespace Bwmms.Tests;

/// <summary>Which of a URL's hosts the store uses.</summary>
public class PostgresHostTests
{
    private static readonly TimeSpan Lease = TimeSpan.FromMinutes(1);

    [Fact]
    public async Task An_old_primary_that_comes_back_is_passed_over_by_running_processes_and_by_new_ones()
    {
        using var postgres = await ReplicatedPostgres.StartAsync();
        using var running = StoreUrl.Open(postgres.Url, create: true);
        uint id = await running.JoinAsync("host:1", Lease);
        await postgres.FailOverAsync();
        Assert.Equal(CommitResult.Committed, await Stores.EventuallyAsync(() => running.CommitAsync(Stores.WithFile(id, 7))));

        // Without a standby to wait for, it would even take writes.
        await postgres.Primary.RestartAsync();
        await postgres.Primary.SetAsync("synchronous_standby_names", "");
        using var started = StoreUrl.Open(postgres.Url, create: true);
        Assert.NotNull(await Stores.EventuallyAsync(() => started.ReadInodeAsync(7)));

        postgres.Standby.Kill();
        await Stores.RefusesAsync(() => running.ReadInodeAsync(7), "is behind");
        await Stores.RefusesAsync(() => started.RenewAsync(id), "is behind");
        await postgres.Standby.RestartAsync();
        Assert.NotNull(await Stores.EventuallyAsync(() => running.ReadInodeAsync(7)));
    }

    [Fact]
    public async Task An_old_primary_is_not_read_by_a_process_that_has_not_yet_seen_the_new_one()
    {
        using var postgres = await ReplicatedPostgres.StartAsync();
        using var store = StoreUrl.Open(postgres.Url, create: true);
        uint id = await store.JoinAsync("host:1", Lease);
        await postgres.FailOverAsync();
        using (var other = StoreUrl.Open(postgres.Url, create: false))
        {
            await Stores.EventuallyAsync(() => other.CommitAsync(Stores.WithFile(id, 7)));
        }

        postgres.Standby.Kill();
        await postgres.Primary.RestartAsync();

        await Stores.RefusesAsync(() => store.ReadInodeAsync(7), "synchronous standby");
    }

    [Fact]
    public async Task A_promoted_standby_that_lacks_an_acknowledged_change_is_refused_however_far_its_log_grows()
    {
        using var postgres = await ReplicatedPostgres.StartAsync(isSynchronous: false);
        using var store = StoreUrl.Open(postgres.Url, create: true);
        uint id = await store.JoinAsync("host:1", Lease);
        await postgres.Primary.UntilAsync("(SELECT flush_lsn = pg_current_wal_lsn() FROM pg_stat_replication)");
        postgres.Standby.Kill();
        await store.CommitAsync(Stores.WithFile(id, 7));

        await postgres.FailOverAsync();
        await postgres.Standby.RunAsync("CREATE TABLE other AS SELECT generate_series(1, 100000)");

        await Stores.RefusesAsync(() => store.ReadInodeAsync(7), "is behind");

        // After a restart it no longer tells where it was promoted.
        postgres.Standby.Kill();
        await Eventually.HoldsAsync(async () => !(await Stores.ErrorOfAsync(async () => await store.ReadInodeAsync(7))).Contains("is behind"));
        await postgres.Standby.RestartAsync();
        await Stores.RefusesAsync(() => store.ReadInodeAsync(7), "is behind");
    }

    [Fact]
    public async Task A_role_that_only_owns_its_database_follows_a_failover_a_clean_restart_and_a_crash()
    {
        using var postgres = await ReplicatedPostgres.StartAsync();
        await postgres.Primary.RunAsync("CREATE ROLE plain LOGIN");
        await postgres.Primary.RunAsync("ALTER DATABASE postgres OWNER TO plain");
        using var store = StoreUrl.Open(postgres.Url + "?user=plain", create: true);
        uint id = await Stores.EventuallyAsync(() => store.JoinAsync("host:1", Lease));

        await postgres.FailOverAsync();
        foreach (var end in (Action[])[postgres.Standby.ShutDown, postgres.Standby.Kill])
        {
            Assert.True(await Stores.EventuallyAsync(() => store.RenewAsync(id)));
            end();
            await postgres.Standby.RestartAsync();
        }

        Assert.NotNull((await Stores.EventuallyAsync(store.ReadRosterAsync)).Find(id));
    }

    [Fact]
    public async Task Settings_under_which_a_change_can_be_lost_are_warned_of()
    {
        using var postgres = await ReplicatedPostgres.StartAsync();
        List<string> warnings = [];
        StoreUrl.Open(postgres.Url, create: true).Dispose();
        StoreUrl.Open(postgres.Url, create: true, new() { Warn = warnings.Add }).Dispose();
        Assert.Empty(warnings);

        await postgres.Primary.SetAsync("synchronous_standby_names", "");
        await postgres.Primary.SetAsync("fsync", "off");
        StoreUrl.Open(postgres.Url, create: true, new() { Warn = warnings.Add }).Dispose();

        Assert.Collection(warnings, first => Assert.Contains("fsync off", first), second => Assert.Contains("no synchronous_standby_names", second));
    }

    [Fact]
    public async Task A_host_with_another_file_system_is_refused()
    {
        using PostgresServer first = await PostgresServer.StartAsync(), second = await PostgresServer.StartAsync();
        StoreUrl.Open(second.SocketUrl, create: true).Dispose();
        StoreUrl.Open(first.SocketUrl, create: true).Dispose();
        using var store = StoreUrl.Open($"postgres://bwmms@127.0.0.1:{first.Port},127.0.0.1:{second.Port}/postgres", create: false);

        first.Kill();

        await Stores.RefusesAsync(store.ReadRosterAsync, "another file system");
    }

    [Fact]
    public async Task A_database_that_is_dropped_and_made_again_is_refused_at_the_first_new_connection()
    {
        using var server = await PostgresServer.StartAsync();
        string url = await server.NewDatabaseAsync(), name = url.Split('/')[^1];
        using var store = StoreUrl.Open(url, create: true);
        await server.RunAsync($"DROP DATABASE {name} WITH (FORCE)");
        await server.RunAsync($"CREATE DATABASE {name}");
        StoreUrl.Open(url, create: true).Dispose();

        await Stores.RefusesAsync(() => store.JoinAsync("host:1", Lease), "the database now has another file system");
    }

    [Fact]
    public async Task A_first_host_that_accepts_and_never_answers_is_called_only_at_the_start()
    {
        using var server = await PostgresServer.StartAsync();
        using var silent = new TcpListener(IPAddress.Loopback, 0);
        silent.Start();
        using var store = StoreUrl.Open($"postgres://bwmms@{silent.LocalEndpoint},127.0.0.1:{server.Port}/postgres", create: true);
        uint id = await Stores.EventuallyAsync(() => store.JoinAsync("host:1", Lease));
        await Stores.EventuallyAsync(() => store.ReadInodeAsync(1));
        List<Socket> accepted = [];
        int troubles = 0;
        try
        {
            AcceptAll();
            int atTheStart = accepted.Count;
            for (ulong ino = 2; ino < 6; ino++)
            {
                // Longer than the driver remembers that a host is down.
                await Task.Delay(TimeSpan.FromSeconds(ino == 3 ? 1.5 : 0));
                string? error = await Stores.ErrorOfAsync(async () =>
                    _ = (await store.CommitAsync(Stores.WithFile(id, ino)), await store.ReadInodeAsync(ino), await store.RenewAsync(id)));
                troubles += error is null ? 0 : 1;
            }

            // On a machine so slow that a statement times out, the store rightly asks every host again.
            AcceptAll();
            Assert.InRange(accepted.Count - atTheStart, 0, troubles);
        }
        finally
        {
            accepted.ForEach(socket => socket.Dispose());
        }

        void AcceptAll()
        {
            while (silent.Pending())
            {
                accepted.Add(silent.AcceptSocket());
            }
        }
    }

    [Fact]
    public async Task A_primary_that_freezes_is_left_for_the_promoted_standby_however_long_a_connection_may_take()
    {
        using var postgres = await ReplicatedPostgres.StartAsync();
        using var store = StoreUrl.Open(postgres.Url + "?connect_timeout=1000", create: true);
        uint id = await store.JoinAsync("host:1", Lease);
        await store.CommitAsync(Stores.WithFile(id, 6));
        await postgres.Primary.FreezeAsync();
        var commit = store.CommitAsync(Stores.WithFile(id, 7)).AsTask();

        // So the search begins while the other host is still a standby.
        long before = await SessionsOnTheStandbyAsync();
        await Assert.ThrowsAsync<StoreException>(() => store.RenewAsync(id).AsTask());
        await Eventually.HoldsAsync(async () => await SessionsOnTheStandbyAsync() > before);
        await postgres.Standby.RunAsync("SELECT pg_promote()");

        Assert.True(await Stores.EventuallyAsync(() => store.RenewAsync(id)).WaitAsync(Eventually.Timeout));
        await Assert.ThrowsAsync<StoreException>(() => commit);
        Assert.Equal(CommitResult.Committed, await Stores.EventuallyAsync(() => store.CommitAsync(Stores.WithFile(id, 7))));

        async Task<long> SessionsOnTheStandbyAsync() => (long)await postgres.Standby.RunAsync(
            "SELECT sessions FROM pg_stat_database WHERE datname = 'postgres'", postgres.Standby.SocketUrl + "&dbname=template1");
    }
}
