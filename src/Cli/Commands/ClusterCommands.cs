using System.CommandLine;
using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Replay;
using Spectre.Console;

namespace Bwmms.Cli;

/// <summary>The commands that look at a running cluster.</summary>
internal static class ClusterCommands
{
    public static Command Status(Terminal terminal)
    {
        var (connect, json) = (Flags.Connect(), Flags.Json());
        var command = new Command("status", "Show the balancer and the servers") { connect, json };
        command.SetAction(async (parsed, stop) =>
        {
            await using var client = await BwmmsClient.ConnectAsync(parsed.GetValue(connect)!, cancellationToken: stop);
            var status = await client.CallAsync<ClusterStatus>(new StatusQuery(WholeCluster: true), stop);
            if (parsed.GetValue(json))
            {
                terminal.PrintJson(ToJson(status));
            }
            else
            {
                Print(terminal, status);
            }
        });
        return command;
    }

    public static Command Where(Terminal terminal)
    {
        var (path, connect, json) = (new Argument<string>("PATH"), Flags.Connect(), Flags.Json());
        var command = new Command("where", "Show which server hosts a path; asking makes the inode active") { path, connect, json };
        command.SetAction(async (parsed, stop) =>
        {
            string at = parsed.GetValue(path)!;
            await using var client = await BwmmsClient.ConnectAsync(parsed.GetValue(connect)!, cancellationToken: stop);
            var reply = await client.RequireAsync(Requests.Stat(at, followLink: false), at, null, stop);
            var members = await client.CallAsync<Members>(new MembersQuery(), stop);
            string? address = members.Servers.FirstOrDefault(server => server.Incarnation == reply.FinishedBy).Address;
            ulong first = new MdtCache.Ranges((int)Math.Max(reply.RangeSize, 1)).Of(reply.Attributes!.Key.Ino).Ino;
            var range = reply.RangeSize == 0 ? null : new { First = first, Last = first + reply.RangeSize - 1 };
            if (parsed.GetValue(json))
            {
                terminal.PrintJson(new { Path = at, reply.Attributes!.Key, Server = reply.FinishedBy, Address = address, Range = range });
            }
            else
            {
                terminal.Print($"{at} (inode {reply.Attributes!.Key}) is on server {reply.FinishedBy} at {address ?? "an address that has just left"}, "
                    + (range is null ? "under a grant of its own" : $"under the grant of inodes {range.First} to {range.Last}"));
            }
        });
        return command;
    }

    private static string StateOf(ServerStatus? server) => server switch
    {
        null => "silent",
        { HasLease: false } => "no lease",
        { HasBalancer: false } => "no balancer",
        _ => "up",
    };

    private static object ToJson(ClusterStatus status) => new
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
        }),
    };

    private static void Print(Terminal terminal, ClusterStatus status)
    {
        terminal.Print(status.Balancer is { } balancer
            ? $"balancer {balancer.Address}: term {balancer.Term}{(balancer.IsRecovering ? ", recovering" : "")}, "
                + $"{balancer.Placement} placement, grant size {balancer.GrantSize}, {balancer.ActiveKeys:N0} grants"
            : "balancer: none can be reached");
        var table = new Table().Border(TableBorder.Rounded).AddColumns("server", "address", "state");
        table.AddColumns([.. "hosted hints capacity hits misses finished".Split(' ').Select(name => new TableColumn(name).RightAligned())]);
        foreach (var (member, server) in status.Servers)
        {
            long?[] counts = [server?.Table.UnusedHosted, server?.Table.UnusedUnhosted, server?.Capacity, server?.Table.Hits, server?.Table.Misses, server?.Finished];
            string[] cells = [$"{member.Incarnation}", member.Address, StateOf(server), .. counts.Select(count => $"{count:N0}")];
            table.AddRow(cells.Select(cell => new Text(SafeText.Escape(cell))));
        }

        terminal.Console.Write(table);
    }
}
