using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace Bwmms.Storage;

/// <summary>One connection and its prepared statements, for one thread at a time. Arguments bind to ?1, ?2 and so on.</summary>
internal sealed class SqliteSession : IDisposable
{
    private readonly SqliteConnection _connection;
    private readonly Dictionary<string, SqliteCommand> _prepared = new(ReferenceEqualityComparer.Instance);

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

    public bool InTransaction => raw.sqlite3_get_autocommit(_connection.Handle) == 0;

    /// <summary>
    /// False if another process is writing. This goes under the provider, which would sleep for 150 ms between tries
    /// and so starve beside a busy writer.
    /// </summary>
    public bool TryBeginWrite()
    {
        int code = raw.sqlite3_exec(_connection.Handle, "BEGIN IMMEDIATE");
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
    public int Execute(string sql, params ReadOnlySpan<object> arguments) => Bind(sql, arguments).ExecuteNonQuery();

    public T? One<T>(string sql, Func<SqliteDataReader, T> map, params ReadOnlySpan<object> arguments)
    {
        using var row = Bind(sql, arguments).ExecuteReader();
        return row.Read() ? map(row) : default;
    }

    public long? Number(string sql, params ReadOnlySpan<object> arguments) => One(sql, row => (long?)row.GetInt64(0), arguments);

    public IEnumerable<T> All<T>(string sql, Func<SqliteDataReader, T> map, params object[] arguments)
    {
        using var row = Bind(sql, arguments).ExecuteReader();
        while (row.Read())
        {
            yield return map(row);
        }
    }

    public void Dispose()
    {
        foreach (var command in _prepared.Values)
        {
            command.Dispose();
        }

        _connection.Dispose();
    }

    private SqliteCommand Bind(string sql, ReadOnlySpan<object> arguments)
    {
        if (!_prepared.TryGetValue(sql, out var command))
        {
            _prepared[sql] = command = _connection.CreateCommand();
            command.CommandText = sql;
            for (int i = 1; i <= arguments.Length; i++)
            {
                command.Parameters.Add(new SqliteParameter($"?{i}", null));
            }
        }

        for (int i = 0; i < arguments.Length; i++)
        {
            command.Parameters[i].Value = arguments[i];
        }

        return command;
    }
}
