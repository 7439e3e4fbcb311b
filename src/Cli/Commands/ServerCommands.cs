using System.CommandLine;
using Bwmms.BalancerServer;
using Bwmms.MetadataServer;
using Bwmms.Protocol;
using Bwmms.Storage;
using Microsoft.Extensions.Logging;

namespace Bwmms.Cli;

/// <summary>The commands that serve in the foreground until they are told to stop.</summary>
internal static class ServerCommands
{
    public static Command Up(Terminal terminal)
    {
        var count = Flags.Servers(3);
        var data = new Option<string>("--data") { Description = "Where the store is kept", HelpName = "DIR" }.Default("bwmms-data");
        var command = new Command("up", "Run a balancer and several metadata servers in this process") { count, data };
        var (readOptions, readBalancer) = (AddServerFlags(command), AddBalancerFlags(command));
        command.SetAction(async (parsed, stop) =>
        {
            using var logs = Terminal.NewLogs(LogLevel.Warning);
            using var store = Flags.OpenStore(StoreUrl.ForSqlite(Path.Join(MakeDirectory(parsed.GetValue(data)!), "store.db")), create: true);
            await using var cluster = await LocalCluster.StartAsync(
                store, parsed.GetValue(count), readOptions(parsed), readBalancer(parsed), logs, stop);
            await ServeAsync(terminal, cluster.Addresses[0], cluster.Nodes, stop);
        });
        return command;
    }

    public static Command Balancer(Terminal terminal)
    {
        var (url, listen, lease) = (Flags.Store(), Flags.Listen(), Flags.Lease());
        var command = new Command("balancer", "Run the balancer") { url, listen, lease };
        var readOptions = AddBalancerFlags(command);
        command.SetAction(async (parsed, stop) =>
        {
            using var logs = Terminal.NewLogs(LogLevel.Information);
            using var store = Flags.OpenStore(parsed.GetValue(url)!, create: true);
            await using var balancer = new Balancer(Node.Real(logs.CreateLogger("balancer")), store, readOptions(parsed) with
            {
                Listen = parsed.GetValue(listen)!,
                Lease = parsed.GetValue(lease).OrDefaultLease(),
            });
            await ServeAsync(terminal, balancer.Address, [balancer.Node], stop);
        });
        return command;
    }

    public static Command Mds(Terminal terminal)
    {
        var url = Flags.Store();
        var command = new Command("mds", "Run one metadata server; it finds the balancer through the store") { url };
        var readOptions = AddServerFlags(command);
        command.SetAction(async (parsed, stop) =>
        {
            using var logs = Terminal.NewLogs(LogLevel.Information);
            using var store = Flags.OpenStore(parsed.GetValue(url)!, create: true);
            await using var server = new Server(Node.Real(logs.CreateLogger("mds")), store, readOptions(parsed));
            await Supervision.GuardAsync(server.Ready.WaitAsync(stop), [server.Node]);
            await ServeAsync(terminal, server.Address, [server.Node], stop);
        });
        return command;
    }

    private static Func<ParseResult, BalancerOptions> AddBalancerFlags(Command command)
    {
        var (placement, grantSize, rebalance) = (Flags.Placement(), Flags.GrantSize(), Flags.Rebalance());
        var busy = Flags.RebalanceAt();
        Array.ForEach<Option>([placement, grantSize, rebalance, busy], command.Add);
        return parsed => new BalancerOptions
        {
            Placement = parsed.GetValue(placement),
            GrantSize = parsed.GetValue(grantSize),
            Rebalance = parsed.GetValue(rebalance),
            RebalanceAtPercent = parsed.GetValue(busy),
        };
    }

    private static Func<ParseResult, ServerOptions> AddServerFlags(Command command)
    {
        var (listen, capacity, share, lease) = (Flags.Listen(), Flags.Capacity(), Flags.HostedShare(), Flags.Lease());
        var names = Flags.Number("--cached-names", "Directory entries that each server caches", 0, Flags.MaxCapacity).Default(new ServerOptions().CachedNames);
        Array.ForEach<Option>([listen, capacity, share, names, lease], command.Add);
        return parsed => new ServerOptions
        {
            Listen = parsed.GetValue(listen)!,
            Capacity = parsed.GetValue(capacity),
            HostedShare = parsed.GetValue(share),
            CachedNames = parsed.GetValue(names),
            Lease = parsed.GetValue(lease).OrDefaultLease(),
        };
    }

    private static string MakeDirectory(string path)
    {
        try
        {
            return Directory.CreateDirectory(path).FullName;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new UsageException($"--data: cannot use '{path}': {error.Message}");
        }
    }

    private static async Task ServeAsync(Terminal terminal, string address, IEnumerable<Node> nodes, CancellationToken stop)
    {
        terminal.Print($"listening on {address}");
        var stopped = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        using var registration = stop.Register(stopped.SetResult);
        await Supervision.GuardAsync(stopped.Task, nodes);
    }
}
