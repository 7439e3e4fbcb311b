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
        Balancer = status.Balancer is not { } balancer ? null : new
        {
            balancer.Address,
            balancer.Term,
            balancer.Placement,
            balancer.GrantSize,
            Recovering = balancer.IsRecovering,
            balancer.ActiveKeys,
            balancer.Messages,
            balancer.Keys,
            balancer.Migrations,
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
        }),
        Pins = status.Pins.Select(pin => new { pin.Path, pin.Key, pin.Address }),
    };

    public static void Print(Terminal terminal, ClusterStatus status)
    {
        terminal.Print(status.Balancer is { } balancer
            ? $"balancer {balancer.Address}: term {balancer.Term}{(balancer.IsRecovering ? ", recovering" : "")}, "
                + $"{balancer.Placement} placement, grant size {balancer.GrantSize}, {balancer.ActiveKeys:N0} grants"
            : "balancer: none can be reached");
        var table = new Table().Border(TableBorder.Rounded).AddColumns("server", "address", "state");
        table.AddColumns([.. "hosted hints capacity hits misses finished".Split(' ').Select(name => new TableColumn(name).RightAligned())]);
        foreach (var (member, server) in status.Servers)
        {
            long?[] counts = [server?.Table.UnusedHosted, server?.Table.UnusedUnhosted, server?.Capacity, server?.Table.Hits, server?.Table.Misses,
                server?.Finished];
            string[] cells = [$"{member.Incarnation}", member.Address, StateOf(server), .. counts.Select(count => $"{count:N0}")];
            table.AddRow(cells.Select(cell => new Text(SafeText.Escape(cell))));
        }

        terminal.Console.Write(table);
        foreach (var pin in status.Pins)
        {
            terminal.Print($"{pin.Path} (inode {pin.Key}) is pinned to {pin.Address}");
        }
    }
}
