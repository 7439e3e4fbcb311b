using Npgsql;

namespace Bwmms.Storage;

internal sealed class PostgresSnapshot : SqlSnapshot<PostgresRow>
{
    private readonly NpgsqlConnection _connection;

    public PostgresSnapshot(NpgsqlConnection connection)
    {
        _connection = connection;
        PostgresBulk.Run(connection, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY");
        NextIno = (ulong)(long)PostgresBulk.Run(connection, "SELECT next_ino FROM cluster")!;
    }

    public override void Dispose() => _connection.Dispose();

    protected override IEnumerable<T> Scan<T>(string sql, Func<PostgresRow, T> map)
    {
        using var command = new NpgsqlCommand(sql, _connection);
        using var reader = PostgresPool.Translate(() => command.ExecuteReader());
        Func<bool> next = reader.Read;
        while (PostgresPool.Translate(next))
        {
            yield return map(new PostgresRow(reader));
        }
    }
}
