using Npgsql;

namespace Bwmms.Storage;

/// <summary>
/// Connections to one PostgreSQL server. However the server behaves, a caller waits at most the connect timeout plus the call's own
/// timeout.
/// </summary>
internal sealed class PostgresPool : IDisposable
{
    private readonly NpgsqlDataSource _source;
    private readonly TimeSpan _connectTimeout;

    /// <summary>With a size of 0, connections are not pooled. <paramref name="sessionSetup"/> is run on each new connection.</summary>
    public PostgresPool(PostgresSettings settings, PostgresAddress address, int size = 0, string? sessionSetup = null)
    {
        (Address, _connectTimeout) = (address, settings.ConnectTimeout);
        var source = settings.SourceFor(address);
        var options = source.ConnectionStringBuilder;
        (options.Pooling, options.MaxPoolSize, options.NoResetOnClose, options.Enlist) = (size > 0, Math.Max(size, 1), true, false);

        // UseAsync enforces the timeout. These values make the driver close the connection after a cancel, without waiting for the
        // answer.
        (options.CommandTimeout, options.CancellationTimeout) = (0, -1);
        if (sessionSetup is not null)
        {
            // Prepared statements, like session settings, work only where no pooler swaps the session between transactions.
            (options.MaxAutoPrepare, options.AutoPrepareMinUsages) = (64, 1);
            source.UsePhysicalConnectionInitializer(
                _ => throw new NotSupportedException("Connections are opened by OpenAsync."), connection => SetUpAsync(connection, sessionSetup));
        }

        _source = source.ConfigureTypeLoading(types => types.EnableTypeLoading(false)).Build();
    }

    public PostgresAddress Address { get; }

    public async Task<NpgsqlConnection> OpenAsync(CancellationToken abandon)
    {
        // The driver ignores cancellation while it waits for a server's first answer. So an abandoned attempt runs on, and its connection
        // is disposed if it succeeds.
        var opening = ConnectAsync();
        try
        {
            return await opening.WaitAsync(abandon).ConfigureAwait(false);
        }
        catch (OperationCanceledException)
        {
            _ = opening.ContinueWith(late => late.Result.Dispose(), default, TaskContinuationOptions.OnlyOnRanToCompletion, TaskScheduler.Default);
            throw;
        }
    }

    /// <exception cref="TimeoutException">The work took too long, and may yet take effect.</exception>
    /// <exception cref="OperationCanceledException">It was abandoned, and may yet take effect.</exception>
    public async Task<T> UseAsync<T>(Func<NpgsqlConnection, CancellationToken, Task<T>> work, TimeSpan timeout, CancellationToken abandon)
    {
        var cancel = new CancellationTokenSource();
        var running = RunAsync(await OpenAsync(abandon).ConfigureAwait(false), work, cancel.Token);
        try
        {
            return await running.WaitAsync(timeout, abandon).ConfigureAwait(false);
        }
        catch (Exception error) when (error is TimeoutException or OperationCanceledException)
        {
            // Send a cancel. A backend that waits for the standby does not notice a closed connection, and such backends would use up
            // max_connections. Npgsql cancels with blocking calls, which a frozen server would stall, so the cancel gets its own thread.
            new Thread(() => Cancel(cancel)) { IsBackground = true, Name = "bwmms cancel" }.Start();
            throw;
        }
    }

    public void Dispose() => _source.Dispose();

    private static void Cancel(CancellationTokenSource cancel)
    {
        try
        {
            cancel.Cancel();
        }
        catch (AggregateException)
        {
            // The connection was closed during the cancel. The caller has already been told of the timeout.
        }
    }

    private async Task SetUpAsync(NpgsqlConnection connection, string sessionSetup)
    {
        int seconds = (int)_connectTimeout.TotalSeconds;
        using var begin = new NpgsqlCommand($"{PostgresSession.Begin}; SELECT pg_backend_pid()", connection) { CommandTimeout = seconds };
        if (PostgresProbe.IsPooledConnection(connection, (int)(await begin.ExecuteScalarAsync().ConfigureAwait(false))!))
        {
            throw new NpgsqlException("a pooler now has its address");
        }

        using var setup = new NpgsqlCommand($"{sessionSetup}; COMMIT", connection) { CommandTimeout = seconds };
        await setup.ExecuteNonQueryAsync().ConfigureAwait(false);
    }

    private async Task<NpgsqlConnection> ConnectAsync()
    {
        // The driver's own timeout does not cover the TLS handshake.
        using var timeout = new CancellationTokenSource(_connectTimeout);
        try
        {
            return await _source.OpenConnectionAsync(timeout.Token).ConfigureAwait(false);
        }
        catch (OperationCanceledException)
        {
            throw PostgresErrors.At(Address, $"no connection within {_connectTimeout.TotalSeconds} s");
        }
        catch (Exception error)
        {
            // The driver reads certificates, keys and passwords for each connection, and does not wrap the exceptions from that.
            throw PostgresErrors.Translate(Address, error);
        }
    }

    private async Task<T> RunAsync<T>(NpgsqlConnection connection, Func<NpgsqlConnection, CancellationToken, Task<T>> work, CancellationToken cancel)
    {
        try
        {
            await using (connection.ConfigureAwait(false))
            {
                return await work(connection, cancel).ConfigureAwait(false);
            }
        }
        catch (Exception error) when (error is not StoreException)
        {
            // Translate every exception, not only Npgsql's: the driver throws NullReferenceException when the server refuses some
            // statements that it is preparing.
            throw PostgresErrors.Translate(Address, error);
        }
    }
}
