using System.CommandLine;
using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Cli;

/// <summary>The inode numbers of one grant, both ends included.</summary>
internal sealed record InodeRange(ulong First, ulong Last)
{
    /// <summary>Null for a size of 0, which a reply gives for an inode with a grant of its own.</summary>
    public static InodeRange? Around(ulong ino, uint size) => size == 0 ? null : new(ino / size * size, (ino / size * size) + size - 1);
}

/// <summary>The commands that look at a running cluster.</summary>
internal static class ClusterCommands
{
    private const string ClearScreen = "\e[H\e[J";

    public static Command Status(Terminal terminal)
    {
        var (json, watch) = (Flags.Json(), new Option<bool>("--watch") { Description = "Show it again every second, until interrupted" });
        var command = new Command("status", "Show the balancer, the servers and the pins") { json, watch };
        var flags = new ClientFlags(command, terminal);
        command.SetAction(async (parsed, stop) =>
        {
            await using var client = await flags.ConnectAsync(parsed, stop);
            using var second = new PeriodicTimer(TimeSpan.FromSeconds(1));
            using var interruption = stop.Register(second.Dispose);
            do
            {
                var status = await client.CallAsync<ClusterStatus>(new StatusQuery(WholeCluster: true), stop);
                if (parsed.GetValue(json))
                {
                    terminal.PrintJson(StatusView.ToJson(status));
                }
                else
                {
                    terminal.Out.Write(parsed.GetValue(watch) && terminal.OutIsScreen ? ClearScreen : "");
                    StatusView.Print(terminal, status);
                }
            }
            while (parsed.GetValue(watch) && await second.WaitForNextTickAsync(CancellationToken.None));
        });
        return command;
    }

    public static Command Where(Terminal terminal)
    {
        var (path, json) = (new Argument<string>("PATH"), Flags.Json());
        var command = new Command("where", "Show which server hosts a path; asking makes the inode active") { path, json };
        var flags = new ClientFlags(command, terminal);
        command.SetAction(async (parsed, stop) =>
        {
            string at = parsed.GetValue(path)!;
            await using var client = await flags.ConnectAsync(parsed, stop);
            var reply = at.Length == 0 ? new(Errno.ENOENT) : await client.CallAsync<FsReply>(new Stat(at) { IsFromHost = true }, stop);
            if (reply.Errno != Errno.Ok)
            {
                throw BwmmsClient.Refusal(reply.Errno, at, null);
            }

            var members = await client.CallAsync<Members>(new MembersQuery(ForServers: true), stop);
            string? address = members.Servers.FirstOrDefault(server => server.Incarnation == reply.FinishedBy).Address;
            var range = InodeRange.Around(reply.Attributes!.Key.Ino, reply.RangeSize);
            if (parsed.GetValue(json))
            {
                terminal.PrintJson(new { Path = at, reply.Attributes!.Key, Server = reply.FinishedBy, Address = address, Range = range });
            }
            else
            {
                terminal.Print(
                    $"{at} (inode {reply.Attributes!.Key}) is on server {reply.FinishedBy} at {address ?? "an address that has just left"}, "
                    + (range is null ? "under a grant of its own" : $"under the grant of inodes {range.First} to {range.Last}"));
            }
        });
        return command;
    }
}
