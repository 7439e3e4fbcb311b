using System.Net;
using System.Net.Sockets;
using System.Text.Json;

namespace Bwmms.Tests;

/// <summary>Starts each kind of daemon, and uses every command, route and log that it has, as an operator's scripts would.</summary>
internal sealed class ClusterTour : IDisposable
{
    private readonly Deployment _deployment = new();
    private readonly Facts _facts = new();
    private readonly Transcript _shell;

    private ClusterTour() => _shell = new Transcript(_facts);

    public static async Task<Facts> RunAsync()
    {
        using var tour = new ClusterTour();
        await tour.VisitAsync();
        return tour._facts;
    }

    public void Dispose() => _deployment.Dispose();

    private async Task VisitAsync()
    {
        var first = await _deployment.ServerAsync(Build.Today);
        using (var unready = await first.SendAsync("GET", "/readyz"))
        {
            _facts.Add("mds GET /readyz with no balancer", $"status={(int)unready.StatusCode}");
        }

        var cluster = await _deployment.ClusterAsync(Build.Today, [Build.Today]);
        await first.UntilReadyAsync();
        (_shell.Environment["BWMMS_CONNECT"], _shell.Environment["BWMMS_TOKEN"]) = (first.Address, Deployment.Token("operator"));
        _shell.Variables["$server"] = first.Address;
        await UseFilesAsync();
        await SteerAsync();
        var edge = await _deployment.EdgeAsync(Build.Today, "cache", first, "--consistency", "close-to-open", "--disk-size", "100K");
        await UseEdgeAsync(edge);
        await FailToConnectAsync();
        var up = await _deployment.StartAsync(Build.Today, "up", "--data", _deployment.Scratch["up"], "--lease", _deployment.Lease);
        foreach (var daemon in (Daemon[])[up, edge, first, cluster[1], cluster[0]])
        {
            await daemon.UntilReadyAsync();
            await HttpFacts.AddMonitoringAsync(_facts, daemon);
            await StopAndReadLogAsync(daemon);
        }

        await CheckStoreAsync();
    }

    private Task UseFilesAsync()
    {
        _shell.Variables["$small"] = _deployment.Scratch.Write("small", "text");
        _shell.Variables["$large"] = _deployment.Scratch.Write("large", new string('x', 300_000));
        _shell.Variables["$absent"] = _deployment.Scratch["absent"];
        return _shell.RunAsync(
            "where / --json", "where /absent", "fs mkdir -p /d/e", "fs mkdir /d", "fs touch /d/t", "fs put $small /d/f", "fs put $large /large",
            "fs put $absent /d/g", "fs ln -s f /d/link", "fs ln /d/t /d/u", "fs mv /d/u /d/v", "fs chmod 600 /d/v", "fs chmod 999 /d/v",
            "fs chown 1:2 /d/v", "fs ls -l /d", "fs ls /absent", "fs stat /d/f --json", "fs stat /d/link --json", "fs cat /d/f", "fs get /d/f -",
            "fs version create /d/f --connect $server", "fs version list /d/f --json --connect $server", "fs cat /d/f --version 1",
            "fs version restore /d/f 1 --connect $server", "fs version delete /d/f 1 --connect $server",
            "fs version delete /d/f 9 --connect $server", "fs rm /d", "fs --connect $server rm -r /d/e /d/t /d/v");
    }

    private Task SteerAsync() => _shell.RunAsync(
        "pin /d 2 --json", "status --json", "pin /d --remove --json", "pin /d", "pin /d 9", "drain 2 --json", "drain 1", "drain 2 --undo --json",
        "resize 1 --capacity 1000 --json");

    private async Task UseEdgeAsync(Daemon edge)
    {
        _shell.Environment["BWMMS_HTTP"] = edge.Url;
        await _shell.RunAsync(
            "cache add /d --ttl 5m --json", "cache stat /d --json", "cache sync /d --json", "cache del /d --json", "cache add /large --json",
            "cache stat /absent", "cache stat ..", "cache cluster --json");
        foreach (string request in (string[])
            ["PUT /cache/d?ttl=5m", "GET /cache/d", "POST /cache/d", "DELETE /cache/d", "PUT /cache/large", "GET /cache/absent",
                "PUT /cache/d?ttl=soon", "GET /cluster", "GET /storage"])
        {
            await HttpFacts.AddRouteAsync(_facts, edge, request.Split(' ')[0], request.Split(' ')[1]);
        }

        await HttpFacts.AddRouteAsync(_facts, edge, "GET", "/storage", role: "client");
        await HttpFacts.AddRouteAsync(_facts, edge, "GET", "/storage", role: "stranger");
        await HttpFacts.AddRouteAsync(_facts, edge, "GET", "/healthz", role: "stranger");
        _shell.Environment.Remove("BWMMS_HTTP");
    }

    private async Task FailToConnectAsync()
    {
        // It is bound and does not listen, so nobody else can have its port.
        using var closed = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
        closed.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        (_shell.Variables["$closed"], _shell.Variables["$client-token"]) = ($"{closed.LocalEndPoint}", _deployment.Scratch["client.token"]);
        await _shell.RunAsync("status --connect $closed", "cache cluster --http $closed", "status --token-file $client-token");
        _shell.Variables["$config"] = _deployment.Scratch.Write("config", $"token-file = {_deployment.Scratch["client.token"]}");
        await _shell.RunAsync("status --config $config", "fs ls --config $config");
    }

    /// <summary>Which warnings are logged depends on timing, so <see cref="LogEventFacts"/> has those.</summary>
    private async Task StopAndReadLogAsync(Daemon daemon)
    {
        daemon.Process.Signal("TERM");
        _facts.Add($"bwmms {daemon.Args[0]} at SIGTERM", $"exit={await daemon.Process.ExitAsync()}");
        foreach (string line in (await daemon.Process.Log).Split('\n', StringSplitOptions.RemoveEmptyEntries))
        {
            var entry = JsonDocument.Parse(line).RootElement;
            if (entry.GetProperty("LogLevel").ValueEquals("Information"))
            {
                _facts.Add($"{daemon.Args[0]} log", [.. JsonFacts.Values(entry, "Category", "EventId"), .. JsonFacts.Types(line)]);
            }
        }
    }

    private async Task CheckStoreAsync()
    {
        (_shell.Variables["$store"], _shell.Variables["$copy"]) = (_deployment.Store, "sqlite:" + _deployment.Scratch["copy.db"]);
        _shell.Variables["$damaged"] = _shell.Variables["$copy"];
        await _shell.RunAsync("fsck --store $store --json", "store copy $store $copy", "store copy --live $store $copy");
        SqliteFile.Run(_deployment.Scratch["copy.db"], "UPDATE inodes SET nlink = 99 WHERE ino = 1");
        await _shell.RunAsync("fsck --store $damaged --json");
    }
}
