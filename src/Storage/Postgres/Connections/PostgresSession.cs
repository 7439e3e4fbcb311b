using System.Globalization;

namespace Bwmms.Storage;

/// <summary>
/// The SQL that readies a session for the store's statements. It is a statement and no startup option, because a pooler
/// refuses those or drops them unseen.
/// </summary>
internal static class PostgresSession
{
    /// <summary>For every transaction of a session that has not been set up, which behind a pooler is all of them.</summary>
    public const string Begin = "BEGIN ISOLATION LEVEL READ COMMITTED";

    public static string SetupForSession(PostgresProbe server) => Setup(server, isLocal: false);

    public static string SetupForTransaction(PostgresProbe server) => Setup(server, isLocal: true);

    /// <summary>It fails on any server but the one that was probed, as when a name, a proxy or a pooler has moved to another.</summary>
    private static string Setup(PostgresProbe server, bool isLocal)
    {
        (string Name, string Value)[] settings =
        [
            ("search_path", server.Store?.Schema ?? "bwmms"),
            ("synchronous_commit", "on"),
            ("default_transaction_isolation", "read committed"),

            // Only a warning tells that a commit's wait for the standby was cut short.
            ("client_min_messages", "warning"),

            // Every query has an index, but a plan that is made while a table is empty would scan it for good.
            ("plan_cache_mode", "force_generic_plan"), ("enable_seqscan", "off"), ("jit", "off"),
        ];
        string set = string.Join(", ", settings.Select(setting => $"set_config('{setting.Name}', '{setting.Value}', {isLocal})"));
        string isOtherStore = server.Store is { } store ? FormattableString.Invariant($"(SELECT id FROM cluster) <> {(long)store.Id}") : "false";
        return string.Create(CultureInfo.InvariantCulture, $"""
            DO $$ BEGIN
              PERFORM {set};
              IF {PostgresProbe.StartedAtSql} <> {server.StartedAtUs} THEN RAISE 'it has restarted, or another server has its address'; END IF;
              IF {isOtherStore} THEN RAISE 'the database now has another file system'; END IF;
            END $$
            """);
    }
}
