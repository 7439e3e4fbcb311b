using System.Globalization;

namespace Bwmms.Storage;

/// <summary>
/// The SQL that configures a session for the store's statements. Startup options would not do, because a pooler refuses them or silently
/// drops them.
/// </summary>
internal static class PostgresSession
{
    /// <summary>Begins a transaction in a session that has not been set up. Behind a pooler, that is every transaction.</summary>
    public const string Begin = "BEGIN ISOLATION LEVEL READ COMMITTED";

    public static string SetupForSession(PostgresProbe server) => Setup(server, isLocal: false);

    public static string SetupForTransaction(PostgresProbe server) => Setup(server, isLocal: true);

    /// <summary>
    /// The setup also checks that it is running on the server that was probed, and fails if a DNS name, a proxy or a pooler now leads to
    /// another.
    /// </summary>
    private static string Setup(PostgresProbe server, bool isLocal)
    {
        (string Name, string Value)[] settings =
        [
            ("search_path", server.Store?.Schema ?? "bwmms"),
            ("synchronous_commit", "on"),
            ("default_transaction_isolation", "read committed"),

            // Warnings must reach the client: they are the only sign that a commit's wait for the standby was cancelled.
            ("client_min_messages", "warning"),

            // Every query has an index, but a plan that is made while a table is empty would use a sequential scan, and stay cached.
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
