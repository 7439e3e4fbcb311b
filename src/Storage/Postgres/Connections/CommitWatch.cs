using Npgsql;

namespace Bwmms.Storage;

/// <summary>
/// Tells whether a commit was replicated. If a commit's wait for the synchronous standby is cancelled, PostgreSQL makes the commit
/// visible and reports success, with only a warning. Create the watch after the last statement, and before reading the commit's result.
/// </summary>
internal sealed class CommitWatch : IDisposable
{
    /// <summary>
    /// Adds an empty record to the write-ahead log, and returns its position. A transaction that has logged nothing does not wait for the
    /// standby. With this record its commit waits until the standby has the whole log up to that point, which includes everything that
    /// the transaction could see.
    /// </summary>
    public const string LogSomething = "SELECT (pg_logical_emit_message(true, 'bwmms', ''::text) - '0/0')::bigint";

    private readonly NpgsqlConnection _connection;

    public CommitWatch(NpgsqlConnection connection) => (_connection = connection).Notice += OnNotice;

    /// <summary>Any warning counts, because the warning about a cancelled wait has no code of its own, and its text is translated.</summary>
    public string? Warning { get; private set; }

    public void Dispose() => _connection.Notice -= OnNotice;

    private void OnNotice(object sender, NpgsqlNoticeEventArgs heard) =>
        Warning = heard.Notice.InvariantSeverity == "WARNING" ? heard.Notice.MessageText : Warning;
}
