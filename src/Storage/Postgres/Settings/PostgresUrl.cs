using System.Text.RegularExpressions;

namespace Bwmms.Storage;

/// <summary>Parses libpq's form of URL. No error message quotes a value, since any value may be a misplaced password.</summary>
internal static partial class PostgresUrl
{
    public static bool Matches(string url) =>
        url.StartsWith("postgres://", StringComparison.Ordinal) || url.StartsWith("postgresql://", StringComparison.Ordinal);

    /// <summary>The parameters that the URL sets. A parameter in the query overrides the same parameter earlier in the URL.</summary>
    public static Dictionary<string, string> Read(string url)
    {
        var (location, query) = SplitOffQuery(url[(url.IndexOf("//", StringComparison.Ordinal) + 2)..]);
        int at = EndOfCredentials(location);
        var (user, password) = Split(location[..Math.Max(at, 0)], ':');
        var (authority, database) = Split(location[(at + 1)..], '/');
        var hosts = Array.ConvertAll(authority.Split(','), SplitOffPort);
        (string Name, string Value)[] parts =
        [
            ("user", user), ("password", password), ("dbname", database),
            ("host", string.Join(',', hosts.Select(host => host.Name))),
            ("port", Array.Exists(hosts, host => host.Port.Length > 0) ? string.Join(',', hosts.Select(host => host.Port)) : ""),
        ];
        var parameters = parts.Where(part => part.Value.Length > 0).ToDictionary(part => part.Name, part => Uri.UnescapeDataString(part.Value));
        foreach (var (name, value) in query.Split('&', StringSplitOptions.RemoveEmptyEntries).Select(pair => Split(pair, '=')))
        {
            parameters[PostgresParameters.IsKnown(name) ? name : throw PostgresParameters.Unknown("the store URL")] = Uri.UnescapeDataString(value);
        }

        return parameters;
    }

    /// <summary>Splits <c>name:port</c> or <c>[address]:port</c>. A bare IPv6 address has no port.</summary>
    public static (string Name, string Port) SplitOffPort(string host) =>
        Bracketed().Match(host) is { Success: true } match ? (match.Groups[1].Value, match.Groups[2].Value)
        : host.Count(letter => letter == ':') == 1 ? Split(host, ':')
        : (host, "");

    /// <summary>A question mark is part of the password if it comes before the credentials end, and no parameter follows it.</summary>
    private static (string Location, string Query) SplitOffQuery(string text)
    {
        for (int mark = text.IndexOf('?'); mark >= 0; mark = text.IndexOf('?', mark + 1))
        {
            string query = text[(mark + 1)..];
            if (text.AsSpan(0, mark).Contains('/') || !query.Contains('@') || PostgresParameters.IsKnown(Split(query, '=').Before))
            {
                return (text[..mark], query);
            }
        }

        return (text, "");
    }

    /// <summary>
    /// Finds the <c>@</c> that ends the credentials. libpq looks no further than the first slash, but release 0.1.0 accepted a slash in a
    /// password, so this looks beyond it too.
    /// </summary>
    private static int EndOfCredentials(string location)
    {
        var (authority, path) = Split(location, '/');
        int at = authority.LastIndexOf('@');
        bool hasSlashInPassword = path.Contains('@') && (path.Contains('/') || !Hosts().IsMatch(authority[(at + 1)..]));
        return hasSlashInPassword ? location.LastIndexOf('@') : at;
    }

    private static (string Before, string After) Split(string text, char mark) =>
        text.Split(mark, 2) is [var before, var after] ? (before, after) : (text, "");

    [GeneratedRegex(@"^\[([^\]]+)\](?::(.*))?$")]
    private static partial Regex Bracketed();

    [GeneratedRegex(@"^(?>(\[[^\]]+\]|[^:,]*)(:[0-9]+)?(,|$))+$")]
    private static partial Regex Hosts();
}
