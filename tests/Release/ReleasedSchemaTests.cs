using System.Globalization;

namespace Bwmms.Tests;

/// <summary>
/// A release opens whatever claims its format, and inserts rows by position. So until the format's number changes, each of
/// its tables must have exactly its columns. New tables, indexes and functions do it no harm.
/// </summary>
public sealed class ReleasedSchemaTests : IDisposable
{
    private const string SqliteFormat = "PRAGMA user_version";

    private const string SqliteSchema = """
        SELECT group_concat(line, char(10)) FROM (
          SELECT t.name || ': strict=' || t.strict || ' without-rowid=' || t.wr || ' columns=' ||
            (SELECT group_concat(printf('%s/%s/%d/%d', name, type, "notnull", pk), ',' ORDER BY cid) FROM pragma_table_xinfo(t.name)) AS line
          FROM pragma_table_list AS t WHERE schema = 'main' AND name NOT LIKE 'sqlite%'
          UNION ALL SELECT tbl_name || ': ' || type || '=' || name FROM sqlite_schema WHERE type IN ('index', 'trigger')
          UNION ALL SELECT 'file: application=' || application_id FROM pragma_application_id)
        """;

    private const string PostgresFormat = "SELECT format FROM bwmms.cluster";

    private const string PostgresSchema = """
        SELECT string_agg(line, E'\n') FROM (
          SELECT table_name || ': columns=' ||
            string_agg(concat_ws('/', column_name, udt_name, is_nullable, column_default), ',' ORDER BY ordinal_position) AS line
          FROM information_schema.columns WHERE table_schema = 'bwmms' GROUP BY table_name
          UNION ALL SELECT tablename || ': index=' || replace(indexdef, ' ', '_') FROM pg_indexes WHERE schemaname = 'bwmms'
          UNION ALL SELECT event_object_table || ': trigger=' || trigger_name FROM information_schema.triggers WHERE trigger_schema = 'bwmms'
          UNION ALL SELECT 'functions: ' || replace(oid::regprocedure || '->' || prorettype::regtype, ' ', '_')
          FROM pg_proc WHERE pronamespace = 'bwmms'::regnamespace) AS lines
        """;

    private readonly Deployment _deployment = new();

    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public async Task A_new_sqlite_store_has_the_released_columns(string release)
    {
        await MakeStoreAsync();
        CompareSqlite(Golden.Copy(release, "sqlite.db", _deployment.Scratch["released.db"]), _deployment.SqlitePath);
    }

    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public async Task A_new_postgres_store_has_the_released_columns(string release)
    {
        using var postgres = await PostgresServer.StartAsync();
        (string released, _deployment.Store) = (await Golden.RestoreAsync(release, postgres), await postgres.NewDatabaseAsync());
        await MakeStoreAsync();
        Compare(await DescribeAsync(released), await DescribeAsync(_deployment.Store));

        async Task<(string, string)> DescribeAsync(string url) =>
            ($"{await postgres.RunAsync(PostgresFormat, url)}", $"{await postgres.RunAsync(PostgresSchema, url)}");
    }

    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public async Task A_new_edge_index_has_the_released_columns(string release)
    {
        var servers = await _deployment.StartAsync(Build.Today, "up", "--servers", "1", "--data", _deployment.Scratch["data"]);
        await (await _deployment.EdgeAsync(Build.Today, "edge", servers)).StopAsync();
        CompareSqlite(Golden.Copy(release, "edge/index.db", _deployment.Scratch["released.db"]), _deployment.Scratch["edge/index.db"]);
    }

    public void Dispose() => _deployment.Dispose();

    private static void CompareSqlite(string released, string today) => Compare(
        (SqliteFile.Run(released, SqliteFormat), SqliteFile.Run(released, SqliteSchema)),
        (SqliteFile.Run(today, SqliteFormat), SqliteFile.Run(today, SqliteSchema)));

    private static void Compare((string Format, string Schema) released, (string Format, string Schema) today)
    {
        if (today.Format == released.Format)
        {
            Facts.Parse(released.Schema.Split('\n')).AssertKeptBy(Facts.Parse(today.Schema.Split('\n')));
        }
        else
        {
            Assert.True(int.Parse(today.Format, CultureInfo.InvariantCulture) > int.Parse(released.Format, CultureInfo.InvariantCulture));
        }
    }

    private async Task MakeStoreAsync() => await (await _deployment.BalancerAsync(Build.Today)).StopAsync();
}
