namespace Bwmms.Tests;

/// <summary>A primary and one standby, which is synchronous unless a test says otherwise.</summary>
internal sealed class ReplicatedPostgres : IDisposable
{
    public PostgresServer Primary { get; private set; }

    public PostgresServer Standby { get; private set; }

    /// <summary>Names both, the primary first.</summary>
    public string Url => $"postgres://bwmms@127.0.0.1:{Primary.Port},127.0.0.1:{Standby.Port}/postgres";

    public static async Task<ReplicatedPostgres> StartAsync(bool isSynchronous = true)
    {
        var pair = new ReplicatedPostgres();
        try
        {
            pair.Primary = await PostgresServer.StartAsync();
            pair.Standby = await PostgresServer.StartAsync(pair.Primary);
            await pair.Primary.SetAsync("synchronous_standby_names", isSynchronous ? "*" : "");
            await pair.Primary.UntilAsync($"EXISTS (SELECT FROM pg_stat_replication WHERE sync_state = '{(isSynchronous ? "sync" : "async")}')");
            return pair;
        }
        catch
        {
            pair.Dispose();
            throw;
        }
    }

    /// <summary>Returns the process that has written to this table, once its commit is waiting for the standby.</summary>
    public async Task<int> CommitWaitsAsync(string table)
    {
        object pid = null;
        await Eventually.HoldsAsync(async () => (pid = await Primary.RunAsync(
            $"SELECT pid FROM pg_stat_activity JOIN pg_locks USING (pid) WHERE wait_event = 'SyncRep' AND relation = 'bwmms.{table}'::regclass "
            + "AND mode = 'RowExclusiveLock'")) is int);
        return (int)pid;
    }

    /// <summary>The primary dies, and only then does the standby come back, so it has nothing that it missed while it was down.</summary>
    public async Task FailOverAsync()
    {
        Primary.Kill();
        await Standby.RestartAsync();
        await Standby.RunAsync("SELECT pg_promote()");
    }

    public void Dispose()
    {
        Standby?.Dispose();
        Primary?.Dispose();
    }
}
