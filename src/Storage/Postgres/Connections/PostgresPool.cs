using Npgsql;

namespace Bwmms.Storage;

/// <summary>Connections to one server. Whatever it does, a caller waits at most the connect timeout and then its own.</summary>
internal sealed class PostgresPool : IDisposable
{
    private readonly NpgsqlDataSource _source;
    private readonly TimeSpan _connectTimeout;

    /// <summary>With a size of 0 no connection is kept. <paramref name="sessionSetup"/> is run on each new one.</summary>
    public PostgresPool(PostgresSettings settings, PostgresAddress address, int size = 0, string? sessionSetup = null)
    {
        (Address, _connectTimeout) = (address, settings.ConnectTimeout);
        var source = settings.SourceFor(address);
        var options = source.ConnectionStringBuilder;
        (options.Pooling, options.MaxPoolSize, options.NoResetOnClose, options.Enlist) = (size > 0, Math.Max(size, 1), true, false);

        // UseAsync has the timeout. After a cancel the driver is to hang up, and not wait for the answer.
        (options.CommandTimeout, options.CancellationTimeout) = (0, -1);
        if (sessionSetup is not null)
        {
            // Prepared statements, like settings, need a session that lasts.
            (options.MaxAutoPrepare, options.AutoPrepareMinUsages) = (64, 1);
            source.UsePhysicalConnectionInitializer(
                _ => throw new NotSupportedException("Connections are opened by OpenAsync."), connection => SetUpAsync(connection, sessionSetup));
        }

        _source = source.ConfigureTypeLoading(types => types.EnableTypeLoading(false)).Build();
    }

    public PostgresAddress Address { get; }

    public async Task<NpgsqlConnection> OpenAsync(CancellationToken abandon)
    {
        // The driver ignores a token while it waits for a server's first answer, so the attempt is left to end by itself.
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
            // A process that waits for a standby does not notice a hang-up, so without a cancel they would use up max_connections.
            // Npgsql sends it with blocking calls, which a frozen server keeps waiting, so it gets a thread of its own.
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
            // The connection was closed under the driver's feet, and its caller has been told of the timeout.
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
            // The driver reads certificates, keys and passwords for each connection, and lets every error of that through as it is.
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
            // Not only its own kind: the driver answers some refusals of a statement that it is preparing with a null reference.
            throw PostgresErrors.Translate(Address, error);
        }
    }
}
