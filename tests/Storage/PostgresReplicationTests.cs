using System.Diagnostics;
using Bwmms.Cli;
using Bwmms.Client;
using Bwmms.Storage;
using Microsoft.Extensions.Logging.Abstractions;

namespace Bwmms.Tests;

/// <summary>PostgreSQL shows a commit whose wait for the standby was cut short. Nothing may rest on such a commit.</summary>
public class PostgresReplicationTests
{
    private static readonly TimeSpan Lease = TimeSpan.FromMinutes(1);

    [Theory]
    [InlineData("times out")]
    [InlineData("is cancelled")]
    [InlineData("ends in a restart")]
    public async Task A_mkdir_that_is_acknowledged_outlives_a_failover_although_its_wait_for_the_standby(string ending)
    {
        using var postgres = await ReplicatedPostgres.StartAsync();
        using var store = StoreUrl.Open(postgres.Url, create: true);
        await using var cluster = await LocalCluster.StartAsync(store, 2, new() { Lease = Lease }, new(), NullLoggerFactory.Instance, default);
        await using var client = await BwmmsClient.ConnectAsync(cluster.Addresses, new() { Timeout = Eventually.Timeout * 2 });

        // Each server numbers one of these, so that the mkdir below needs no commit but its own.
        await client.MakeDirectoryAsync("/before");
        await client.MakeDirectoryAsync("/also-before");
        postgres.Standby.Kill();

        var mkdir = client.MakeDirectoryAsync("/during");
        int waiting = await postgres.CommitWaitsAsync("entries");
        await (ending == "is cancelled" ? postgres.Primary.RunAsync($"SELECT pg_cancel_backend({waiting})")
            : ending == "ends in a restart" ? postgres.Primary.RestartAsync()
            : Task.CompletedTask);
        await postgres.Primary.UntilAsync("EXISTS (SELECT FROM bwmms.entries WHERE name = 'during')");

        // The outage goes on for long enough that the client tries again, and a server looks for the receipt.
        var listing = Tool.RunAsync("fs", "ls", "/", "--connect", cluster.Addresses[1]);
        await Task.WhenAny(mkdir, Task.Delay(TimeSpan.FromSeconds(10)));
        Assert.False(mkdir.IsCompleted, "acknowledged although no standby has it");
        Assert.False(listing.IsCompleted && (await listing).Out.Contains("during", StringComparison.Ordinal), "shown although no standby has it");
        await postgres.FailOverAsync();

        await mkdir;
        await listing;
        Assert.Equal(3L, await postgres.Standby.RunAsync("SELECT count(*) FROM bwmms.entries"));
    }

    [Fact]
    public async Task An_expulsion_that_no_standby_has_is_neither_reported_nor_shown_in_the_roster()
    {
        using var postgres = await ReplicatedPostgres.StartAsync();

        // The warning is all that tells of the cancel, so this must not hide it.
        await postgres.Primary.SetAsync("client_min_messages", "error");
        using var store = StoreUrl.Open(postgres.Url, create: true);
        uint id = await store.JoinAsync("host:1", Lease);
        postgres.Standby.Kill();

        var expulsion = store.ExpelAsync(term: 0, id, renewalCount: 0).AsTask();
        await Eventually.HoldsAsync(async () =>
            await postgres.Primary.RunAsync("SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'") is true
            || expulsion.IsCompleted);

        await Assert.ThrowsAsync<StoreException>(() => expulsion);
        Assert.Contains("standby", (await Assert.ThrowsAsync<StoreException>(() => store.ReadRosterAsync().AsTask())).Message);
        await Assert.ThrowsAsync<StoreException>(() => store.RenewAsync(id).AsTask());
        await postgres.Standby.RestartAsync();
        await Stores.EventuallyAsync(store.ReadRosterAsync);
    }

    [Fact]
    public async Task A_first_start_says_that_it_waits_for_the_standby_and_goes_on_when_that_is_back()
    {
        using var postgres = await ReplicatedPostgres.StartAsync();
        using var scratch = new Scratch();
        StoreUrl.Open("sqlite:" + scratch["store.db"], create: true).Dispose();
        postgres.Standby.Kill();

        using var said = new StringWriter();
        var error = TextWriter.Synchronized(said);
        var copy = Task.Run(() => Program.RunAsync(["store", "copy", "sqlite:" + scratch["store.db"], postgres.Url], new(TextWriter.Null, error)));
        await Eventually.HoldsAsync(() =>
        {
            lock (error)
            {
                return said.ToString().Contains("synchronous standby", StringComparison.Ordinal);
            }
        });

        // Neither does a cancel make it go on without the standby.
        await postgres.Primary.RunAsync("SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'");
        await postgres.Primary.UntilAsync(
            "to_regclass('bwmms.cluster') IS NOT NULL AND EXISTS (SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep')");
        Assert.False(copy.IsCompleted);
        await postgres.Standby.RestartAsync();
        Assert.Equal(0, await copy);
    }

    [Fact]
    public async Task A_signal_ends_a_first_start_that_waits_and_leaves_nothing_waiting_in_the_database()
    {
        using var postgres = await ReplicatedPostgres.StartAsync();
        postgres.Standby.Kill();
        string[] command = ServerProcess.Command("mds", "--store", postgres.Url);
        using var server = Process.Start(new ProcessStartInfo(command[0], command[1..]) { RedirectStandardError = true });
        try
        {
            Assert.Contains("synchronous standby", await server.StandardError.ReadLineAsync().WaitAsync(Eventually.Timeout));

            Programs.Signal(server, "TERM");

            Assert.Contains("interrupted", await server.StandardError.ReadToEndAsync().WaitAsync(Eventually.Timeout));
            await postgres.Primary.UntilAsync("NOT EXISTS (SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep')");
        }
        finally
        {
            server.Kill();
        }
    }

    [Fact]
    public async Task Fsck_and_a_backup_read_a_standby_and_a_primary_that_has_lost_its_standby()
    {
        using var postgres = await ReplicatedPostgres.StartAsync();
        using var scratch = new Scratch();
        StoreUrl.Open(postgres.Url, create: true).Dispose();

        // A standby refuses this level, which the store must therefore not take from the role.
        await postgres.Primary.RunAsync("CREATE ROLE strict SUPERUSER LOGIN; ALTER ROLE strict SET default_transaction_isolation = serializable");
        await postgres.Standby.UntilAsync("to_regrole('strict') IS NOT NULL");

        (await Tool.RunAsync("store", "copy", postgres.Standby.SocketUrl + "&user=strict", "sqlite:" + scratch["a.db"])).Succeeded();
        postgres.Standby.Kill();
        (await Tool.RunAsync("store", "copy", "--live", postgres.Url, "sqlite:" + scratch["b.db"])).Succeeded();
        Assert.StartsWith("clean", (await Tool.RunAsync("fsck", "--store", postgres.Url)).Succeeded().Out);
    }
}
