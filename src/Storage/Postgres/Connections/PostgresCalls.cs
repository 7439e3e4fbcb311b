namespace Bwmms.Storage;

/// <summary>Statements of one kind, on one lane.</summary>
internal sealed class PostgresCalls(PrimaryFollower primary, Lane lane, StatementKind kind)
{
    public ValueTask<IReadOnlyList<T>> AllAsync<T>(string sql, Func<PostgresRow, T> map, params object[] arguments) =>
        primary.RunAsync(lane, new PostgresStatement<T>(kind, sql, map, arguments));

    public async ValueTask<T?> OneAsync<T>(string sql, Func<PostgresRow, T> map, params object[] arguments) =>
        await AllAsync(sql, map, arguments).ConfigureAwait(false) is [var first, ..] ? first : default;

    public ValueTask<bool> AnyAsync(string sql, params object[] arguments) => OneAsync(sql, _ => true, arguments);
}
