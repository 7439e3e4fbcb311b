using Npgsql;

namespace Bwmms.Storage;

internal sealed class PostgresSnapshot : SqlSnapshot<PostgresRow>
{
    private readonly BulkTransaction _transaction;

    public PostgresSnapshot(PostgresSettings settings, PostgresProbe server, StoreOptions options)
    {
        _transaction = new BulkTransaction(settings, server, options, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY");
        NextIno = (ulong)(long)_transaction.Run("SELECT next_ino FROM cluster")!;
    }

    public override void Dispose() => _transaction.Dispose();

    protected override IEnumerable<T> Scan<T>(string sql, Func<PostgresRow, T> map)
    {
        using var command = new NpgsqlCommand(sql, _transaction.Connection);
        using var reader = _transaction.Translate(() => command.ExecuteReader());
        Func<bool> next = reader.Read;
        while (_transaction.Translate(next))
        {
            yield return map(new PostgresRow(reader));
        }
    }
}
