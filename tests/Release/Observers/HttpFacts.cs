using System.Text.RegularExpressions;

namespace Bwmms.Tests;

/// <summary>What <c>--http</c> serves.</summary>
internal static partial class HttpFacts
{
    /// <summary>Health, and each metric with its kind and its labels.</summary>
    public static async Task AddMonitoringAsync(Facts facts, Daemon daemon)
    {
        foreach (string route in (string[])["/healthz", "/readyz", "/metrics"])
        {
            await AddRouteAsync(facts, daemon, "GET", route);
        }

        foreach (string line in (await daemon.GetAsync("/metrics")).Split('\n', StringSplitOptions.RemoveEmptyEntries))
        {
            if (line.Split(' ') is ["#", "TYPE", var name, var kind])
            {
                facts.Add($"{daemon.Args[0]} metric {name}", kind);
            }
            else if (!line.StartsWith('#'))
            {
                facts.Add($"{daemon.Args[0]} metric {line.Split('{', ' ')[0]}", Label().Matches(line).Select(label => $"label={label.Groups[1]}"));
            }
        }
    }

    public static async Task AddRouteAsync(Facts facts, Daemon daemon, string method, string route, string role = "operator")
    {
        using var response = await daemon.SendAsync(method, route, role);
        string? type = response.Content.Headers.ContentType?.MediaType;
        var fields = type == "application/json" ? JsonFacts.Types(await response.Content.ReadAsStringAsync()) : [];
        facts.Add($"{daemon.Args[0]} {method} {route} as {role}", [$"status={(int)response.StatusCode}", $"{type}", .. fields]);
    }

    [GeneratedRegex("[{,](\\w+)=\"")]
    private static partial Regex Label();
}
