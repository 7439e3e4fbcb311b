using Npgsql;

namespace Bwmms.Storage;

/// <summary>
/// Tells whether a commit was replicated. When its wait for a synchronous standby is cancelled, PostgreSQL makes it
/// visible and reports success, with only a warning. Begin watching after the last statement, and before the commit is read.
/// </summary>
internal sealed class CommitWatch : IDisposable
{
    /// <summary>
    /// Adds an empty record to the log, and gives its position. A transaction that has logged nothing waits for no standby. One
    /// that has waits until the standby has the whole log up to its commit, and so all that the transaction could see.
    /// </summary>
    public const string LogSomething = "SELECT (pg_logical_emit_message(true, 'bwmms', ''::text) - '0/0')::bigint";

    private readonly NpgsqlConnection _connection;

    public CommitWatch(NpgsqlConnection connection) => (_connection = connection).Notice += OnNotice;

    /// <summary>Any warning counts, since that one has no code of its own and its text is translated.</summary>
    public string? Warning { get; private set; }

    public void Dispose() => _connection.Notice -= OnNotice;

    private void OnNotice(object sender, NpgsqlNoticeEventArgs heard) =>
        Warning = heard.Notice.InvariantSeverity == "WARNING" ? heard.Notice.MessageText : Warning;
}
