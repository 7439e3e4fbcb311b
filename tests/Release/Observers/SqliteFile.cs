using Microsoft.Data.Sqlite;

namespace Bwmms.Tests;

internal static class SqliteFile
{
    /// <summary>The first column of the first row, as text.</summary>
    public static string Run(string path, string sql)
    {
        using var connection = new SqliteConnection(
            new SqliteConnectionStringBuilder { DataSource = path, Mode = SqliteOpenMode.ReadWrite, Pooling = false }.ToString());
        connection.Open();
        using var command = new SqliteCommand(sql, connection);
        return $"{command.ExecuteScalar()}";
    }
}
