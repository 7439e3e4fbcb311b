using System.Diagnostics;
using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace Bwmms.Storage;

/// <summary>
/// One connection and its prepared statements, for one thread at a time. Arguments bind to ?1, ?2 and so on. Statements bypass the
/// ADO.NET provider, whose commands cost more than inserting a small row does.
/// </summary>
internal sealed class SqliteSession : IDisposable
{
    private const int SqliteConfigMultiThread = 2;
    private const int SqliteConfigMemStatus = 9;
    private static readonly TimeSpan BusyTimeout = TimeSpan.FromSeconds(30);

    private readonly SqliteConnection _connection;
    private readonly Dictionary<string, (sqlite3_stmt Statement, long?[] Bound)> _prepared = new(ReferenceEqualityComparer.Instance);

    // By default each allocation takes a process-wide mutex to count the memory in use, and each call takes its connection's mutex.
    // The settings are refused, harmlessly, if SQLite is in use already.
    static SqliteSession()
    {
        Batteries_V2.Init();
        _ = raw.sqlite3_config(SqliteConfigMemStatus, 0);
        _ = raw.sqlite3_config(SqliteConfigMultiThread);
    }

    public SqliteSession(string path, SqliteOpenMode mode)
    {
        var settings = new SqliteConnectionStringBuilder { DataSource = path, Mode = mode, Pooling = false };
        _connection = new SqliteConnection(settings.ToString());
        try
        {
            _connection.Open();
        }
        catch
        {
            _connection.Dispose();
            throw;
        }
    }

    public string RealPath => raw.sqlite3_db_filename(_connection.Handle, "main").utf8_to_string();

    /// <summary>SQLite silently falls back to read-only if the file may not be written.</summary>
    public bool IsReadOnly => raw.sqlite3_db_readonly(_connection.Handle, "main") == 1;

    public bool InTransaction => raw.sqlite3_get_autocommit(_connection.Handle) == 0;

    /// <summary>
    /// Begins a write transaction, or returns false if another process is writing. This bypasses the provider, which would sleep for 150
    /// ms between tries, and so starve beside a busy writer.
    /// </summary>
    public bool TryBeginWrite()
    {
        var begin = Bind("BEGIN IMMEDIATE", []);
        int code = raw.sqlite3_step(begin);
        raw.sqlite3_reset(begin);
        if ((code & 0xFF) == raw.SQLITE_BUSY)
        {
            return false;
        }

        SqliteException.ThrowExceptionForRC(code, _connection.Handle);
        return true;
    }

    /// <summary>Runs statements that are used once.</summary>
    public void Script(string sql)
    {
        using var command = _connection.CreateCommand();
        command.CommandText = sql;
        command.ExecuteNonQuery();
    }

    /// <summary>Returns the number of rows changed.</summary>
    public int Execute(string sql, params ReadOnlySpan<SqliteArgument> arguments)
    {
        One(sql, _ => 0, arguments);
        return raw.sqlite3_changes(_connection.Handle);
    }

    public T? One<T>(string sql, Func<SqliteRow, T> map, params ReadOnlySpan<SqliteArgument> arguments)
    {
        var statement = Bind(sql, arguments);
        try
        {
            return Step(statement) ? map(new SqliteRow(statement)) : default;
        }
        finally
        {
            raw.sqlite3_reset(statement);
        }
    }

    public long? Number(string sql, params ReadOnlySpan<SqliteArgument> arguments) => One(sql, row => (long?)row.GetInt64(0), arguments);

    public IEnumerable<T> All<T>(string sql, Func<SqliteRow, T> map, params SqliteArgument[] arguments)
    {
        var statement = Bind(sql, arguments);
        try
        {
            while (Step(statement))
            {
                yield return map(new SqliteRow(statement));
            }
        }
        finally
        {
            raw.sqlite3_reset(statement);
        }
    }

    public void Dispose()
    {
        foreach (var (statement, _) in _prepared.Values)
        {
            statement.Dispose();
        }

        _connection.Dispose();
    }

    private sqlite3_stmt Bind(string sql, ReadOnlySpan<SqliteArgument> arguments)
    {
        var (statement, bound) = _prepared.TryGetValue(sql, out var prepared) ? prepared : _prepared[sql] = Prepare(sql);
        for (int i = 0; i < arguments.Length; i++)
        {
            // A statement keeps its arguments, and most of a row's numbers are those of the row before.
            if (arguments[i].Number is not { } number || number != bound[i])
            {
                SqliteException.ThrowExceptionForRC(arguments[i].BindTo(statement, i + 1), _connection.Handle);
                bound[i] = arguments[i].Number;
            }
        }

        return statement;
    }

    private (sqlite3_stmt Statement, long?[] Bound) Prepare(string sql)
    {
        sqlite3_stmt statement;
        for (long since = 0; IsBusy(raw.sqlite3_prepare_v2(_connection.Handle, sql, out statement), ref since);)
        {
            statement.Dispose();
        }

        return (statement, new long?[raw.sqlite3_bind_parameter_count(statement)]);
    }

    private bool Step(sqlite3_stmt statement)
    {
        int code;
        for (long since = 0; IsBusy(code = raw.sqlite3_step(statement), ref since);)
        {
            raw.sqlite3_reset(statement);
        }

        return code == raw.SQLITE_ROW;
    }

    /// <summary>
    /// Returns true, after a pause, if the call should be retried. Even a read gets SQLITE_BUSY while another process opens or closes the
    /// log.
    /// </summary>
    private bool IsBusy(int code, ref long since)
    {
        if ((code & 0xFF) == raw.SQLITE_BUSY && Stopwatch.GetElapsedTime(since = since == 0 ? Stopwatch.GetTimestamp() : since) < BusyTimeout)
        {
            Thread.Sleep(1);
            return true;
        }

        SqliteException.ThrowExceptionForRC(code, _connection.Handle);
        return false;
    }
}
