using Npgsql;

namespace Bwmms.Storage;

/// <summary>A transaction with no time limit, on a connection of its own, for work on the store as a whole. Its calls block.</summary>
internal sealed class BulkTransaction : IDisposable
{
    private static readonly TimeSpan QuietWait = TimeSpan.FromSeconds(3);

    private readonly PostgresProbe _server;
    private readonly StoreOptions _options;
    private readonly PostgresPool _pool;

    public BulkTransaction(PostgresSettings settings, PostgresProbe server, StoreOptions options, string begin = PostgresSession.Begin)
    {
        (_server, _options, _pool) = (server, options, new PostgresPool(settings, server.Address));
        try
        {
            Connection = _pool.OpenAsync(options.Stop).GetAwaiter().GetResult();
            Begin(begin);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public NpgsqlConnection Connection { get; }

    public T Translate<T>(Func<T> call) => PostgresErrors.Translate(_server.Address, call);

    public object? Run(string sql)
    {
        using var command = new NpgsqlCommand(sql, Connection);
        return Translate(command.ExecuteScalar);
    }

    /// <summary>
    /// Runs a statement that may wait for a commit, its own or another transaction's. If that is slow and the server has a synchronous
    /// standby, it warns the operator.
    /// </summary>
    public void RunAndWait(string sql)
    {
        using var command = new NpgsqlCommand(sql, Connection);
        var running = command.ExecuteNonQueryAsync(_options.Stop);
        if (Task.WaitAny([running], QuietWait) < 0 && _server.WaitsForStandby)
        {
            _options.Warn($"PostgreSQL at {_server.Address} is slow to commit, and bwmms waits; is its synchronous standby down?");
        }

        Translate(() => running.GetAwaiter().GetResult());
    }

    /// <summary>
    /// Commits, and returns once the commit is replicated. If the wait for the standby is cancelled, it commits an empty record and waits
    /// again: the log is replicated in order, so that confirms the first commit too.
    /// </summary>
    public void Commit()
    {
        while (!TryCommit())
        {
            _options.Stop.ThrowIfCancellationRequested();
            Begin(PostgresSession.Begin);
            Run(CommitWatch.LogSomething);
        }
    }

    public void Dispose()
    {
        Connection?.Dispose();
        _pool.Dispose();
    }

    private void Begin(string begin)
    {
        Run(begin);
        Run(PostgresSession.SetupForTransaction(_server));
    }

    private bool TryCommit()
    {
        using var commit = new CommitWatch(Connection);
        RunAndWait("COMMIT");
        return commit.Warning is null;
    }
}
