using System.CommandLine;
using System.Net;
using System.Net.Http.Json;
using System.Text;
using System.Text.Json;
using Bwmms.Edge;
using Bwmms.Protocol;
using Spectre.Console;

namespace Bwmms.Cli;

/// <summary>Calls an edge's REST routes.</summary>
internal sealed class CacheCommand
{
    private const int MaxAnswerBytes = 16 << 20;
    private static readonly TimeSpan LongestConnect = TimeSpan.FromSeconds(10);

    private static readonly JsonSerializerOptions Strict =
        new(JsonSerializerDefaults.Web) { RespectNullableAnnotations = true, RespectRequiredConstructorParameters = true };

    private readonly Terminal _terminal;
    private readonly Command _command = new("cache", "Look at and steer what a site's edges have cached");
    private readonly Option<bool> _json = Flags.Json();
    private readonly Option<string> _http = Flags.Parsed(
        "--http", "ADDR", "The --http address of any edge of the site", "HOST:PORT, or the URL that the edge printed", ParseUrl);

    private readonly ClientFlags _access;

    private CacheCommand(Terminal terminal)
    {
        (_terminal, _access, _http.Recursive, _json.Recursive) = (terminal, new ClientFlags(_command, terminal, connects: false), true, true);
        Array.ForEach<Option>([_http, _json], _command.Add);
        AddOrder("add", CacheAction.Add, "Fetch a file, or all below a directory, into the disk tier");
        AddOrder("stat", CacheAction.Query, "Show what is cached of a path");
        AddOrder("sync", CacheAction.Sync, "Make the site's writes to a path durable, and check its contents against the servers");
        AddOrder("del", CacheAction.Delete, "Drop a path's contents from the cache; the files themselves stay");
        var cluster = new Command("cluster", "Show the site's edges");
        cluster.SetAction(async (parsed, stop) => Print(parsed, await CallAsync<SiteView>(parsed, HttpMethod.Get, "/cluster", stop)));
        _command.Add(cluster);

        var address = new Argument<string>("EDGE") { Description = "Its address, as cache sync gives it" };
        var forget = new Command("forget", "Stop waiting for an edge that will never come back; the writes in its log are given up") { address };
        forget.SetAction(async (parsed, stop) => Print(
            parsed, await CallAsync<SiteView>(parsed, HttpMethod.Delete, $"/cluster/{Uri.EscapeDataString(parsed.GetValue(address)!)}", stop)));
        _command.Add(forget);
    }

    public static Command Define(Terminal terminal) => new CacheCommand(terminal)._command;

    private static (bool, string) ParseUrl(string text)
    {
        string scheme = Array.Find(["http://", "https://"], prefix => text.StartsWith(prefix, StringComparison.Ordinal)) ?? "";
        var (isAddress, address) = Flags.ParseAddress(text[scheme.Length..].TrimEnd('/'));
        return (isAddress && Uri.TryCreate($"http://{address}", UriKind.Absolute, out _), scheme + address);
    }

    private void AddOrder(string name, CacheAction action, string description)
    {
        var (path, ttl) = (new Argument<string>("PATH"), Flags.Ttl("On a close-to-open edge: how long these files are believed"));
        var command = action == CacheAction.Add ? new Command(name, description) { path, ttl } : new Command(name, description) { path };
        command.SetAction(async (parsed, stop) =>
        {
            string[] names = parsed.GetValue(path)!.Split('/', StringSplitOptions.RemoveEmptyEntries);
            if (names.Contains("..") || parsed.GetValue(path) is "")
            {
                throw new UsageException("PATH: expected a path from the root, without '..'");
            }

            string query = parsed.IsGiven(ttl) ? $"?ttl={(long)parsed.GetValue(ttl).TotalMilliseconds}ms" : "";
            string route = $"{EdgeRoutes.CachePrefix}/{string.Join('/', names.Select(Uri.EscapeDataString))}{query}";
            return Print(parsed, await CallAsync<CacheReport>(parsed, EdgeRoutes.Methods[action], route, stop));
        });
        _command.Add(command);
    }

    private async Task<T> CallAsync<T>(ParseResult parsed, HttpMethod method, string route, CancellationToken stop)
    {
        var (given, options) = (parsed.GetValue(_http) ?? throw new UsageException("this needs --http HOST:PORT"), _access.Options(parsed));
        var (address, isSecure) = (given.Split("://")[^1], options.Tls is not null || given.StartsWith("https://", StringComparison.Ordinal));
        if (options.Token is not null && !isSecure && !ListenFlags.IsLoopback(address))
        {
            throw new UsageException($"the token could be read on its way to {address}: give --tls or --tls-ca");
        }

        using var handler = new SocketsHttpHandler { UseProxy = false, AllowAutoRedirect = false, ConnectTimeout = LongestConnect };
        handler.RequestHeaderEncodingSelector = (_, _) => Encoding.UTF8;
        handler.SslOptions = options.Tls?.ForClient(address) ?? handler.SslOptions;

        // Adding a tree takes as long as the WAN needs.
        using var http = new HttpClient(handler) { Timeout = Timeout.InfiniteTimeSpan, MaxResponseContentBufferSize = MaxAnswerBytes };
        using var request = new HttpRequestMessage(method, $"{(isSecure ? "https" : "http")}://{address}{route}");
        request.Headers.Authorization = options.Token is null ? null : new("Bearer", options.Token);
        try
        {
            using var response = await http.SendAsync(request, stop);
            return response.Content.Headers.ContentType?.MediaType != "application/json"
                ? throw new IOException($"{address} is not an edge's --http address: it answered {(int)response.StatusCode}")
                : response.StatusCode is HttpStatusCode.OK or HttpStatusCode.Conflict ? await ReadAsync<T>(response)
                : throw new IOException((await ReadAsync<HttpProblem>(response)).Error);
        }
        catch (Exception error) when (error is HttpRequestException or JsonException or TaskCanceledException && !stop.IsCancellationRequested)
        {
            throw new IOException($"no answer from an edge at {address}: {error.GetBaseException().Message}");
        }

        async Task<TBody> ReadAsync<TBody>(HttpResponseMessage response) =>
            await response.Content.ReadFromJsonAsync<TBody>(Strict, stop) ?? throw new JsonException("it is empty");
    }

    private int Print(ParseResult parsed, CacheReport report)
    {
        if (parsed.GetValue(_json))
        {
            _terminal.PrintJson(report);
        }
        else
        {
            PrintTable(["path", "edge", "size", "memory", "disk", "dirty", "requests"], report.Entries.Select(file => (string[])
            [
                file.Path, file.Edge, Sizes.Format(file.Size), file.InMemory ? "yes" : "no", Sizes.Format(file.DiskBytes),
                Sizes.Format(file.DirtyBytes), $"{file.Frequency:N0}",
            ]));
            _terminal.Print(
                $"files: {report.Files:N0}{(report.Files > report.Entries.Count ? $", of which {report.Entries.Count:N0} are shown" : "")}; "
                + $"size: {Sizes.Format(report.Size)}; on disk: {Sizes.Format(report.DiskBytes)}; dirty: {Sizes.Format(report.DirtyBytes)}");
        }

        report.Entries.Where(file => file.Error is not null).ToList().ForEach(file => _terminal.Complain($"{file.Path}: {file.Error}"));
        return report.Failed == 0 ? ExitCode.Done : ExitCode.Failed;
    }

    private void Print(ParseResult parsed, SiteView site)
    {
        if (parsed.GetValue(_json))
        {
            _terminal.PrintJson(site);
            return;
        }

        PrintTable(["edge", "state", "share", "used", "capacity", "requests/s"], site.Edges.Select(edge => (string[])
            [edge.Address, edge.State, $"{edge.Share * 100:F1}%", Sizes.Format(edge.UsedBytes), Sizes.Format(edge.CapacityBytes),
                $"{edge.Load:N0}"]));
    }

    private void PrintTable(string[] columns, IEnumerable<string[]> rows)
    {
        var table = new Table().Border(TableBorder.Rounded).AddColumns(columns);
        rows.ToList().ForEach(row => table.AddRow(row.Select(cell => new Text(SafeText.Escape(cell)))));
        _terminal.Console.Write(table);
    }
}
