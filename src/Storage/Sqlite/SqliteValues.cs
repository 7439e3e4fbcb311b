using System.Text;
using SQLitePCL;

namespace Bwmms.Storage;

/// <summary>An argument of a statement, which need not be boxed.</summary>
internal readonly struct SqliteArgument
{
    private readonly ReadOnlyMemory<byte> _bytes;
    private readonly long _number;
    private readonly int _type;

    private SqliteArgument(int type, long number, ReadOnlyMemory<byte> bytes) => (_type, _number, _bytes) = (type, number, bytes);

    public long? Number => _type == raw.SQLITE_INTEGER ? _number : null;

    public static implicit operator SqliteArgument(long number) => new(raw.SQLITE_INTEGER, number, default);

    public static implicit operator SqliteArgument(ReadOnlyMemory<byte> bytes) => new(raw.SQLITE_BLOB, 0, bytes);

    public static implicit operator SqliteArgument(byte[] bytes) => new(raw.SQLITE_BLOB, 0, bytes);

    public static implicit operator SqliteArgument(string text) => new(raw.SQLITE_TEXT, 0, Encoding.UTF8.GetBytes(text));

    public int BindTo(sqlite3_stmt statement, int index) => _type switch
    {
        raw.SQLITE_INTEGER => raw.sqlite3_bind_int64(statement, index, _number),
        raw.SQLITE_BLOB => raw.sqlite3_bind_blob(statement, index, _bytes.Span),
        _ => raw.sqlite3_bind_text(statement, index, _bytes.Span),
    };
}

internal readonly struct SqliteRow(sqlite3_stmt statement) : ISqlRow
{
    public bool IsNull(int column) => raw.sqlite3_column_type(statement, column) == raw.SQLITE_NULL;

    public long GetInt64(int column) => raw.sqlite3_column_int64(statement, column);

    public byte[] GetBytes(int column) => raw.sqlite3_column_blob(statement, column).ToArray();

    public string GetString(int column) => raw.sqlite3_column_text(statement, column).utf8_to_string();
}
