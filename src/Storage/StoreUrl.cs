namespace Bwmms.Storage;

internal static class StoreUrl
{
    private const string SqliteScheme = "sqlite:";

    public static string ForSqlite(string path) => SqliteScheme + path;

    /// <exception cref="StoreException">The URL, or what it names, cannot be used.</exception>
    public static IOpenStore Open(string url, bool create, StoreOptions? options = null) =>
        PostgresUrl.Matches(url) ? new PostgresStore(url, create, options)
        : url.StartsWith(SqliteScheme, StringComparison.Ordinal) && url.Length > SqliteScheme.Length
            ? new SqliteStore(PathOf(url[SqliteScheme.Length..]), create, options?.IsReadOnly ?? false)

        // The text is not repeated, since a URL of another kind may hold a password.
        : throw new StoreException("the store URL must have the form sqlite:PATH or postgres://USER@HOST/DATABASE");

    /// <summary>
    /// The file's path. It refuses what looks like another program's connection settings, such as <c>:memory:</c>, unless that file
    /// exists: release 0.1.0 took such text as a file name.
    /// </summary>
    private static string PathOf(string text)
    {
        string name = Path.GetFileName(text);
        bool looksLikeSettings = name.StartsWith(":memory:", StringComparison.Ordinal) || text.StartsWith("file:", StringComparison.Ordinal)
            || name.Contains('?') || (name.Contains(';') && name.Contains('='));
        return looksLikeSettings && !File.Exists(text)
            ? throw new StoreException("what follows sqlite: is only the path of a file; it cannot be :memory: or a file: URI, or have parameters")
            : Path.GetFullPath(text);
    }
}
