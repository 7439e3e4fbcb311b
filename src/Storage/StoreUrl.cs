namespace Bwmms.Storage;

internal static class StoreUrl
{
    private const string SqliteScheme = "sqlite:";

    public static string ForSqlite(string path) => SqliteScheme + path;

    /// <exception cref="StoreException">The URL, or what it names, cannot be used.</exception>
    public static IOpenStore Open(string url, bool create, StoreOptions? options = null) =>
        PostgresUrl.Matches(url) ? new PostgresStore(url, create, options)
        : url.StartsWith(SqliteScheme, StringComparison.Ordinal) && url.Length > SqliteScheme.Length
            ? new SqliteStore(Path.GetFullPath(url[SqliteScheme.Length..]), create)

        // The text is not repeated, since a URL of another kind may hold a password.
        : throw new StoreException("the store URL must have the form sqlite:PATH or postgres://USER@HOST/DATABASE");
}
