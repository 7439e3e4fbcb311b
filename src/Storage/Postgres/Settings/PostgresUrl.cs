using Npgsql;

namespace Bwmms.Storage;

/// <summary>Reads libpq's form of URL. No message repeats a value, since any of them may be a misplaced password.</summary>
internal static class PostgresUrl
{
    private static readonly Dictionary<string, string?> Keywords = new()
    {
        ["host"] = "Host",
        ["port"] = "Port",
        ["user"] = "Username",
        ["password"] = "Password",
        ["passfile"] = "Passfile",
        ["dbname"] = "Database",
        ["sslmode"] = "SSL Mode",
        ["sslrootcert"] = "Root Certificate",
        ["sslcert"] = "SSL Certificate",
        ["sslkey"] = "SSL Key",
        ["connect_timeout"] = "Timeout",
        ["application_name"] = "Application Name",
        ["target_session_attrs"] = null,
    };

    public static bool Matches(string url) =>
        url.StartsWith("postgres://", StringComparison.Ordinal) || url.StartsWith("postgresql://", StringComparison.Ordinal);

    public static NpgsqlConnectionStringBuilder Parse(string url)
    {
        var (location, query) = Split(url[(url.IndexOf("//", StringComparison.Ordinal) + 2)..], '?');
        int at = location.LastIndexOf('@');
        var (user, password) = Split(location[..Math.Max(at, 0)], ':');
        var (hosts, database) = Split(location[(at + 1)..], '/');
        var settings = new NpgsqlConnectionStringBuilder
        {
            Host = Value(hosts) ?? "localhost",
            Username = Value(user),
            Password = Value(password),
            Database = Value(database),
            ApplicationName = "bwmms",
            Timeout = 3,
        };
        foreach (var (name, value) in query.Split('&', StringSplitOptions.RemoveEmptyEntries).Select(pair => Split(pair, '=')))
        {
            Set(settings, name, name == "sslmode" ? value.Replace("-", "", StringComparison.Ordinal) : Value(value));
        }

        return settings;
    }

    private static void Set(NpgsqlConnectionStringBuilder settings, string name, string? value)
    {
        if (!Keywords.TryGetValue(name, out string? keyword))
        {
            throw new StoreException($"the store URL has an unknown parameter; these are known: {string.Join(", ", Keywords.Keys)}");
        }

        try
        {
            if (keyword is not null)
            {
                settings[keyword] = value;
            }
        }
        catch (ArgumentException)
        {
            throw new StoreException($"the store URL has a bad value for {name}");
        }
    }

    private static string? Value(string text) => text.Length == 0 ? null : Uri.UnescapeDataString(text);

    private static (string Before, string After) Split(string text, char mark) =>
        text.Split(mark, 2) is [var before, var after] ? (before, after) : (text, "");
}
