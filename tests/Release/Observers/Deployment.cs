using System.Collections.Concurrent;
using Bwmms.Client;

namespace Bwmms.Tests;

/// <summary>Processes of any builds on one store, with tokens. It knows them only by their command lines and their output.</summary>
internal sealed class Deployment : IDisposable
{
    private static readonly string[] Roles = ["server", "operator", "client"];

    private readonly ConcurrentBag<ServerProcess> _processes = [];

    public Deployment()
    {
        Store = "sqlite:" + SqlitePath;
        Array.ForEach(Roles, role => Scratch.Write($"{role}.token", Token(role)));
    }

    public Scratch Scratch { get; } = new();

    public string SqlitePath => Scratch["store.db"];

    public string Store { get; set; }

    /// <summary>Long, so that no lease ends and nothing is swept however slow the machine is.</summary>
    public string Lease { get; init; } = "60s";

    public string[] AsOperator => ["--token-file", Scratch["operator.token"]];

    public static string Token(string role) => $"the-token-of-each-{role}";

    public static Task<BwmmsClient> ConnectAsync(Daemon daemon) =>
        BwmmsClient.ConnectAsync([daemon.Address], new() { Token = Token("client"), FailOverAfter = Eventually.Timeout / 8 });

    public Task<Daemon> BalancerAsync(Build build, params string[] flags) =>
        StartAsync(build, ["balancer", "--store", Store, "--lease", Lease, .. flags]);

    public Task<Daemon> ServerAsync(Build build) => StartAsync(build, "mds", "--store", Store, "--lease", Lease);

    public Task<Daemon> EdgeAsync(Build build, string cache, Daemon upstream, params string[] flags) =>
        StartAsync(build, ["edge", "--connect", upstream.Address, "--cache-dir", Scratch[cache], .. flags]);

    /// <summary>A balancer, and then a server of each of the given builds. All are ready, and the balancer is first.</summary>
    public async Task<Daemon[]> ClusterAsync(Build balancer, Build[] servers, params string[] balancerFlags)
    {
        Daemon[] all = [await BalancerAsync(balancer, balancerFlags), .. await Task.WhenAll(servers.Select(ServerAsync))];
        await Task.WhenAll(all.Select(daemon => daemon.UntilReadyAsync()));
        return all;
    }

    public Task<Daemon> StartAsync(Build build, params string[] args) => LaunchAsync(build, args, listen: "0");

    /// <summary>Stops it cleanly, and starts <paramref name="build"/> with the same flags at the same address.</summary>
    public async Task<Daemon> ReplaceAsync(Daemon daemon, Build build)
    {
        await daemon.StopAsync();
        var next = await LaunchAsync(build, daemon.Args, daemon.Address);
        await next.UntilReadyAsync();
        return next;
    }

    /// <summary>Runs one of today's commands, in this process.</summary>
    public Task<Outcome> ToolAsync(Daemon daemon, params string[] args) => Tool.RunAsync([.. args, "--connect", daemon.Address, .. AsOperator]);

    /// <summary>Makes <c>/0</c>, <c>/1</c> and so on, and pins them to the servers in turn. Left alone, new inodes gather on one.</summary>
    public async Task SpreadAsync(int directories, Daemon[] servers)
    {
        for (int i = 0; i < directories; i++)
        {
            (await ToolAsync(servers[0], "fs", "mkdir", $"/{i}")).Succeeded();
            (await ToolAsync(servers[0], "pin", $"/{i}", servers[i % servers.Length].Address)).Succeeded();
        }
    }

    public async Task FsckAsync() => Assert.StartsWith("clean", (await Tool.RunAsync("fsck", "--store", Store)).Succeeded().Out);

    public void Dispose()
    {
        _processes.ToList().ForEach(process => process.Dispose());
        Scratch.Dispose();
    }

    private async Task<Daemon> LaunchAsync(Build build, string[] args, string listen)
    {
        var tokens = Roles.SelectMany(role => (string[])[$"--{role}-token-file", Scratch[$"{role}.token"]]);
        var process = await ServerProcess.RunAsync(build.Command([.. args, "--listen", listen, "--http", "0", "--log-format", "json", .. tokens]));
        _processes.Add(process);
        return new Daemon(args, process, await process.UrlAsync());
    }
}
