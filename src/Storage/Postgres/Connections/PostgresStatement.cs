using Npgsql;

namespace Bwmms.Storage;

/// <summary>What must have reached the synchronous standby before a statement returns its result.</summary>
internal enum StatementKind
{
    /// <summary>Nothing. The read may see a commit that a failover then loses.</summary>
    PlainRead,

    /// <summary>Everything that the read saw.</summary>
    ConfirmedRead,

    /// <summary>Everything that the statement saw and wrote, even if it changed no row.</summary>
    Write,
}

internal readonly struct PostgresRow(NpgsqlDataReader reader) : ISqlRow
{
    public bool IsNull(int column) => reader.IsDBNull(column);

    public long GetInt64(int column) => reader.GetInt64(column);

    public byte[] GetBytes(int column) => reader.GetFieldValue<byte[]>(column);

    public string GetString(int column) => reader.GetString(column);
}

/// <summary>A statement's rows, and a log position just before its commit. The position is 0 if the statement logged nothing.</summary>
internal readonly record struct PostgresResult<T>(List<T> Rows, long Lsn);

/// <summary>One statement, which is run as one transaction in one round trip.</summary>
internal sealed record PostgresStatement<T>(StatementKind Kind, string Sql, Func<PostgresRow, T> Map, object[] Arguments)
{
    /// <summary>
    /// Without a synchronous standby, a visible commit is already as durable as it will get, so a confirmed read need not log anything.
    /// </summary>
    private const string LogSomethingIfReplicated = CommitWatch.LogSomething + " WHERE current_setting('synchronous_standby_names') <> ''";

    /// <summary><paramref name="transactionSetup"/> is null if the session has been set up.</summary>
    public async Task<PostgresResult<T>> RunAsync(NpgsqlConnection connection, string? transactionSetup, CancellationToken cancel)
    {
        using var batch = Batch(connection, transactionSetup);
        var reader = await batch.ExecuteReaderAsync(cancel).ConfigureAwait(false);
        await using (reader.ConfigureAwait(false))
        {
            // The reader passes over commands that return no rows.
            List<T> rows = [];
            while (await reader.ReadAsync(cancel).ConfigureAwait(false))
            {
                rows.Add(Map(new PostgresRow(reader)));
            }

            // A plain read's transaction ends here, after its last row, and an error there must not be lost.
            if (!await reader.NextResultAsync(cancel).ConfigureAwait(false))
            {
                return new(rows, Lsn: 0);
            }

            long lsn = await reader.ReadAsync(cancel).ConfigureAwait(false) ? reader.GetInt64(0) : 0;
            using var commit = new CommitWatch(connection);
            await reader.NextResultAsync(cancel).ConfigureAwait(false);
            return commit.Warning is { } warning
                ? throw new NpgsqlException($"no synchronous standby confirmed a commit: {warning}")
                : new(rows, lsn);
        }
    }

    private NpgsqlBatch Batch(NpgsqlConnection connection, string? transactionSetup)
    {
        var statement = new NpgsqlBatchCommand(Sql);
        statement.Parameters.AddRange(Array.ConvertAll(Arguments, value => new NpgsqlParameter { Value = value }));
        var batch = new NpgsqlBatch(connection);
        if (transactionSetup is not null)
        {
            batch.BatchCommands.Add(new(PostgresSession.Begin));
            batch.BatchCommands.Add(new(transactionSetup));
        }

        batch.BatchCommands.Add(statement);
        if (Kind != StatementKind.PlainRead)
        {
            batch.BatchCommands.Add(new(Kind == StatementKind.Write ? CommitWatch.LogSomething : LogSomethingIfReplicated));
        }

        if (transactionSetup is not null)
        {
            batch.BatchCommands.Add(new("COMMIT"));
        }

        return batch;
    }
}
