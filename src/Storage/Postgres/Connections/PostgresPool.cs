using Npgsql;

namespace Bwmms.Storage;

internal readonly struct PostgresRow(NpgsqlDataReader reader) : ISqlRow
{
    public bool IsNull(int column) => reader.IsDBNull(column);

    public long GetInt64(int column) => reader.GetInt64(column);

    public byte[] GetBytes(int column) => reader.GetFieldValue<byte[]>(column);

    public string GetString(int column) => reader.GetString(column);
}

/// <summary>Connections to the primary, wherever that is now. Each call is one statement and one transaction.</summary>
internal sealed class PostgresPool : IDisposable
{
    private const int MaxTries = 5;

    private readonly NpgsqlDataSource _source;

    /// <summary>With a size of 0 no connection is kept.</summary>
    public PostgresPool(NpgsqlConnectionStringBuilder url, int size, int timeoutSeconds)
    {
        var settings = new NpgsqlConnectionStringBuilder(url.ConnectionString)
        {
            Pooling = size > 0,
            MaxPoolSize = Math.Max(size, 1),
            CommandTimeout = timeoutSeconds,

            // A commit that is cancelled while it waits for a standby becomes visible without it, so a timeout only hangs up.
            CancellationTimeout = -1,
            TargetSessionAttributes = url.Host!.Contains(',', StringComparison.Ordinal) ? "primary" : null,
            HostRecheckSeconds = 1,
            MaxAutoPrepare = 64,
            AutoPrepareMinUsages = 1,
            NoResetOnClose = true,
            Enlist = false,
            GssEncryptionMode = GssEncryptionMode.Disable,

            // Every query has an index, but a plan that is made while a table is empty would scan it for good.
            Options = @"-c search_path=bwmms -c synchronous_commit=on -c default_transaction_isolation=read\ committed "
                + "-c plan_cache_mode=force_generic_plan -c enable_seqscan=off -c jit=off",
        };
        _source = new NpgsqlDataSourceBuilder(settings.ConnectionString).ConfigureTypeLoading(types => types.EnableTypeLoading(false)).Build();
    }

    public static bool IsTrouble(Exception error) => error is NpgsqlException or TimeoutException or ObjectDisposedException or IOException
        or System.Net.Sockets.SocketException;

    public static StoreException Translate(Exception error) => error is PostgresException refusal
        ? new($"PostgreSQL: {refusal.MessageText}", error) { IsFull = refusal.SqlState == PostgresErrorCodes.DiskFull }
        : new($"PostgreSQL: {error.Message}{(error.InnerException is { } cause ? $" ({cause.GetBaseException().Message})" : "")}", error);

    public static T Translate<T>(Func<T> call)
    {
        try
        {
            return call();
        }
        catch (Exception error) when (IsTrouble(error))
        {
            throw Translate(error);
        }
    }

    public NpgsqlConnection Open() => _source.OpenConnection();

    public async ValueTask<IReadOnlyList<T>> AllAsync<T>(string sql, Func<PostgresRow, T> map, params object[] arguments)
    {
        for (int tries = 1; ; tries++)
        {
            try
            {
                return await QueryAsync(sql, map, arguments).ConfigureAwait(false);
            }
            catch (PostgresException error) when (
                error.SqlState is PostgresErrorCodes.SerializationFailure or PostgresErrorCodes.DeadlockDetected && tries < MaxTries)
            {
                // It was rolled back whole, and PostgreSQL asks for another try.
            }
            catch (Exception error) when (IsTrouble(error))
            {
                // If the connection was lost, only the caller can find out whether a write happened.
                throw Translate(error);
            }
        }
    }

    public async ValueTask<T?> OneAsync<T>(string sql, Func<PostgresRow, T> map, params object[] arguments) =>
        await AllAsync(sql, map, arguments).ConfigureAwait(false) is [var first, ..] ? first : default;

    public ValueTask<bool> AnyAsync(string sql, params object[] arguments) => OneAsync(sql, _ => true, arguments);

    public void Dispose() => _source.Dispose();

    private async Task<List<T>> QueryAsync<T>(string sql, Func<PostgresRow, T> map, object[] arguments)
    {
        using var command = _source.CreateCommand(sql);
        command.Parameters.AddRange(Array.ConvertAll(arguments, value => new NpgsqlParameter { Value = value }));
        var reader = await command.ExecuteReaderAsync().ConfigureAwait(false);
        await using (reader.ConfigureAwait(false))
        {
            List<T> rows = [];
            while (await reader.ReadAsync().ConfigureAwait(false))
            {
                rows.Add(map(new PostgresRow(reader)));
            }

            // The transaction commits after its last row, and an error there must not be lost.
            await reader.NextResultAsync().ConfigureAwait(false);
            return rows;
        }
    }
}
