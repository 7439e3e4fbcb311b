using Npgsql;

namespace Bwmms.Storage;

/// <summary>The BWMMS store that a probe found in a database. Its schema is <c>public</c> if release 0.1.0 created it through a pooler.</summary>
internal sealed record FoundStore(string Schema, long Format, ulong Id);

/// <summary>What a PostgreSQL server reports about itself. <see cref="PrimaryFinder"/> decides from this whether to use the server.</summary>
internal sealed record PostgresProbe(PostgresAddress Address)
{
    /// <summary>The server's start time, which tells one run of a server from any other, whatever address it is reached at.</summary>
    public const string StartedAtSql = "(extract(epoch FROM pg_postmaster_start_time()) * 1000000)::bigint";

    private const string Sql = $"""
        SELECT pg_backend_pid(), current_database()::text, {StartedAtSql},
          CASE WHEN pg_is_in_recovery() THEN 0 ELSE ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::bigint END,
          (coalesce(pg_last_wal_replay_lsn(), pg_current_wal_lsn()) - '0/0')::bigint,
          current_setting('synchronous_standby_names') <> '', current_setting('fsync') = 'on',
          CASE WHEN EXISTS (SELECT FROM pg_tables WHERE schemaname = 'bwmms') THEN 'bwmms'
            WHEN to_regnamespace('bwmms') IS NOT NULL
              AND EXISTS (SELECT FROM pg_proc WHERE proname = 'commit_batch' AND pronamespace = to_regnamespace('public')) THEN 'public' END
        """;

    public required string Database { get; init; }

    public long StartedAtUs { get; init; }

    /// <summary>The server's timeline, which each promotion raises. It is 0 for a standby.</summary>
    public long Timeline { get; init; }

    /// <summary>
    /// How much of the log this run inherited from earlier runs: the position at which its promotion or crash recovery ended. After a
    /// clean start PostgreSQL does not report that, and this is the present end of the log.
    /// </summary>
    public long InheritedLsn { get; init; }

    public bool WaitsForStandby { get; init; }

    public bool SyncsToDisk { get; init; }

    /// <summary>The connection goes through a pooler such as PgBouncer, which may give each transaction a different session.</summary>
    public bool IsPooled { get; init; }

    public FoundStore? Store { get; init; }

    public bool IsStandby => Timeline == 0;

    public static async Task<PostgresProbe> RunAsync(PostgresSettings settings, PostgresAddress address)
    {
        using var pool = new PostgresPool(settings, address);
        try
        {
            return await pool.UseAsync((connection, cancel) => AskAsync(connection, address, cancel), settings.ConnectTimeout, default)
                .ConfigureAwait(false);
        }
        catch (TimeoutException)
        {
            throw PostgresErrors.At(address, $"no answer within {settings.ConnectTimeout.TotalSeconds} s");
        }
    }

    /// <summary>
    /// Detects a pooler. It greets with a made-up process id, since cancel requests must go to the pooler and not to the backend.
    /// </summary>
    public static bool IsPooledConnection(NpgsqlConnection connection, int backendPid) => backendPid != connection.ProcessID;

    public bool IsSameRunAs(PostgresProbe other) => (StartedAtUs, Timeline) == (other.StartedAtUs, other.Timeline);

    private static async Task<PostgresProbe> AskAsync(NpgsqlConnection connection, PostgresAddress address, CancellationToken cancel)
    {
        var (probe, schema) = await OneAsync($"{PostgresSession.Begin}; {Sql}", row => (
            new PostgresProbe(address)
            {
                IsPooled = IsPooledConnection(connection, row.GetInt32(0)),
                Database = row.GetString(1),
                StartedAtUs = row.GetInt64(2),
                Timeline = row.GetInt64(3),
                InheritedLsn = row.GetInt64(4),
                WaitsForStandby = row.GetBoolean(5),
                SyncsToDisk = row.GetBoolean(6),
            },
            row.IsDBNull(7) ? null : row.GetString(7))).ConfigureAwait(false);
        var store = schema is null ? null
            : await OneAsync($"SELECT format, id FROM {schema}.cluster", row => new FoundStore(schema, row.GetInt64(0), (ulong)row.GetInt64(1)))
                .ConfigureAwait(false);
        using var commit = new NpgsqlCommand("COMMIT", connection);
        await commit.ExecuteNonQueryAsync(cancel).ConfigureAwait(false);
        return probe with { Store = store };

        async Task<T> OneAsync<T>(string sql, Func<NpgsqlDataReader, T> map)
        {
            using var command = new NpgsqlCommand(sql, connection);
            var reader = await command.ExecuteReaderAsync(cancel).ConfigureAwait(false);
            await using (reader.ConfigureAwait(false))
            {
                return await reader.ReadAsync(cancel).ConfigureAwait(false)
                    ? map(reader)
                    : throw PostgresErrors.At(address, "the store is damaged: it has no cluster row");
            }
        }
    }
}
