using Bwmms.Protocol;
using Bwmms.Replay;
using Spectre.Console;

namespace Bwmms.Cli;

/// <summary>A cluster's status, for people and for programs.</summary>
internal static class StatusView
{
    public static string StateOf(ServerStatus? server) => server switch
    {
        null => "silent",
        { HasLease: false } => "no lease",
        { HasBalancer: false } => "no balancer",
        { IsDraining: true } => "draining",
        _ => "up",
    };

    public static object ToJson(ClusterStatus status) => new
    {
        Schema = 1,
        Offload = OffloadOf(status),
        Balancer = status.Balancer is not { } balancer ? null : new
        {
            balancer.Address,
            balancer.Term,
            balancer.Placement,
            balancer.GrantSize,
            GrantSizeAuto = balancer.IsAuto,
            balancer.OldServers,
            Recovering = balancer.IsRecovering,
            balancer.ActiveKeys,
            balancer.Messages,
            balancer.Keys,
            balancer.Migrations,
            balancer.Ranges,
            balancer.Splits,
            balancer.Merges,
        },
        Servers = status.Servers.Select(server => new
        {
            Server = server.Member.Incarnation,
            server.Member.Address,
            State = StateOf(server.Status),
            server.Status?.Capacity,
            Mdt = server.Status?.Table,
            server.Status?.CachedNames,
            server.Status?.Finished,
            server.Status?.Forwards,
            server.Status?.LockedInodes,
            server.Status?.LockMessages,
            server.Status?.Requests,
            server.Status?.Waited,
            Offload = OffloadOf(server.Status),
            server.Status?.Messages,
            server.Status?.StoreReads,
            server.Status?.ReplicatedNames,
        }),
        Pins = status.Pins.Select(pin => new { pin.Path, pin.Key, pin.Address }),
    };

    public static void Print(Terminal terminal, ClusterStatus status)
    {
        terminal.Print(status.Balancer is { } balancer
            ? $"balancer {balancer.Address}: term {balancer.Term}{(balancer.IsRecovering ? ", recovering" : "")}, "
                + $"{balancer.Placement} placement, grant size {(balancer.IsAuto ? "auto" : balancer.GrantSize)}, {balancer.ActiveKeys:N0} grants"
            : "balancer: none can be reached");
        if (status.Balancer is { IsAuto: true, OldServers: > 0 and var old, GrantSize: var size })
        {
            terminal.Print($"auto is held back by {old} {(old == 1 ? "server" : "servers")} of release 0.1.0: ranges stay at {size:N0} inodes");
        }

        var table = new Table().Border(TableBorder.Rounded).AddColumns("server", "address", "state");
        table.AddColumns([.. "hosted hints capacity hits misses finished offload".Split(' ').Select(name => new TableColumn(name).RightAligned())]);
        foreach (var (member, server) in status.Servers)
        {
            long?[] counts = [server?.Table.UnusedHosted, server?.Table.UnusedUnhosted, server?.Capacity, server?.Table.Hits, server?.Table.Misses,
                server?.Finished];
            string[] cells = [$"{member.Incarnation}", member.Address, StateOf(server), .. counts.Select(count => $"{count:N0}")];
            string offload = OffloadOf(server) is { } share ? Figures.Percent(share) : server is { Requests: null } ? "unknown" : "";
            table.AddRow(cells.Append(offload).Select(cell => new Text(SafeText.Escape(cell))));
        }

        terminal.Console.Write(table);
        terminal.Print(OffloadOf(status) is { } total ? $"offload: {Figures.Percent(total)} of requests never waited for the balancer"
            : status.Servers.All(server => server.Status?.Requests == 0) ? "offload: no requests yet"
            : "offload: unknown, since a server is silent or of release 0.1.0");
        foreach (var pin in status.Pins)
        {
            terminal.Print($"{pin.Path} (inode {pin.Key}) is pinned to {pin.Address}");
        }
    }

    private static double? OffloadOf(ClusterStatus status) => OffloadOf([.. status.Servers.Select(server => server.Status)]);

    /// <summary>
    /// These servers' offload since each joined. Null if they have had no request, or if any of them does not report the counters.
    /// </summary>
    private static double? OffloadOf(params ServerStatus?[] servers) =>
        servers.All(server => server is { Requests: not null, Waited: not null }) && servers.Sum(server => server!.Requests) is > 0 and var requests
            ? 1 - ((double?)servers.Sum(server => server!.Waited) / requests)
            : null;
}
