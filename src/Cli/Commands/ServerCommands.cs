using System.CommandLine;
using Bwmms.BalancerServer;
using Bwmms.MetadataServer;
using Bwmms.Storage;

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
        var (listen, log) = (new ListenFlags(command, terminal), new LogFlags(command, level: "warning"));
        command.SetAction(async (parsed, stop) =>
        {
            var listening = listen.Read(parsed);
            using var logs = log.Open(parsed);
            string path = Path.Join(Flags.MakeDirectory(data, parsed), "store.db");
            using var store = await new StoreOpener(terminal, stop, logs).OpenOrCreateAsync(StoreUrl.ForSqlite(path));
            await using var cluster = await LocalCluster.StartAsync(
                store, parsed.GetValue(count), readOptions(parsed, listening), readBalancer(parsed), logs, stop, listening.NewNode);
            await using var http = await HttpEndpoint.StartAsync(listening, () => Vitals.OfAsync(cluster));
            await Supervision.ServeAsync(terminal, cluster.Servers[0].Listening, http, cluster.Nodes, stop);
        });
        return command;
    }

    public static Command Balancer(Terminal terminal)
    {
        var (url, lease) = (Flags.Store(), Flags.Lease());
        var command = new Command("balancer", "Run a balancer; start any number, and one leads while the rest stand by") { url, lease };
        var (readOptions, listen, log) = (AddBalancerFlags(command), new ListenFlags(command, terminal), new LogFlags(command));
        command.SetAction(async (parsed, stop) =>
        {
            var listening = listen.Read(parsed);
            using var logs = log.Open(parsed);
            using var store = await new StoreOpener(terminal, stop, logs).OpenOrCreateAsync(parsed.GetValue(url)!);
            await using var balancer = new Balancer(listening.NewNode(logs.CreateLogger("balancer")), store, readOptions(parsed) with
            {
                Listen = listening.Listen,
                Advertise = listening.Advertise,
                Lease = parsed.GetValue(lease).OrDefaultLease(),
            });
            await using var http = await HttpEndpoint.StartAsync(listening, () => Vitals.OfAsync(balancer));
            await Supervision.ServeAsync(terminal, balancer.Listening, http, [balancer.Node], stop);
        });
        return command;
    }

    public static Command Mds(Terminal terminal)
    {
        var url = Flags.Store();
        var command = new Command("mds", "Run one metadata server; it finds the balancer through the store") { url };
        var (readOptions, listen, log) = (AddServerFlags(command), new ListenFlags(command, terminal), new LogFlags(command));
        command.SetAction(async (parsed, stop) =>
        {
            var listening = listen.Read(parsed);
            using var logs = log.Open(parsed);
            using var store = await new StoreOpener(terminal, stop, logs).OpenOrCreateAsync(parsed.GetValue(url)!);
            await using var server = new Server(listening.NewNode(logs.CreateLogger("mds")), store, readOptions(parsed, listening));
            await using var http = await HttpEndpoint.StartAsync(listening, () => Vitals.OfAsync(server));
            await Supervision.GuardAsync(server.Ready.WaitAsync(stop), [server.Node]);
            await Supervision.ServeAsync(terminal, server.Listening, http, [server.Node], stop);
            await server.DrainAsync();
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
            GrantSize = parsed.ValueOr(grantSize, Flags.UsualGrantSize),
            Rebalance = parsed.GetValue(rebalance),
            RebalanceAtPercent = parsed.ValueOrNull(busy),
        };
    }

    private static Func<ParseResult, ListenSettings, ServerOptions> AddServerFlags(Command command)
    {
        var (capacity, share, lease) = (Flags.Capacity(), Flags.HostedShare(), Flags.Lease());
        var names = Flags.Number("--cached-names", "Directory entries that each server caches", 0, Flags.MaxCapacity)
            .Default(new ServerOptions().CachedNames);
        var replicas = Flags.Number("--replicated-names", "Names in other servers' directories that each server may cache", 0, Flags.MaxCapacity)
            .Default(new ServerOptions().ReplicatedNames);
        Array.ForEach<Option>([capacity, share, names, replicas, lease], command.Add);
        return (parsed, listening) => new ServerOptions
        {
            Listen = listening.Listen,
            Advertise = listening.Advertise,
            Capacity = parsed.GetValue(capacity),
            HostedShare = parsed.GetValue(share),
            CachedNames = parsed.GetValue(names),
            ReplicatedNames = parsed.GetValue(replicas),
            Lease = parsed.GetValue(lease).OrDefaultLease(),
        };
    }
}
