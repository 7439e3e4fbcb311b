using System.CommandLine;
using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Cli;

/// <summary>The commands with which an operator changes a running cluster.</summary>
internal static class SteeringCommands
{
    private const string ServerHelp = "A server's number or address, as status shows them";

    private static readonly TimeSpan DrainTimeout = TimeSpan.FromMinutes(2);

    public static Command Drain(Terminal terminal)
    {
        var server = new Argument<string>("SERVER") { Description = ServerHelp };
        var undo = new Option<bool>("--undo") { Description = "Let it host again" };
        var command = new Command("drain", "Move everything off a server, and place nothing more on it") { server, undo };
        return WithClient(command, terminal, async (client, parsed, stop) =>
        {
            var (status, drain) = (await StatusAsync(client, stop), !parsed.GetValue(undo));
            var member = Find(status, parsed.GetValue(server)!);
            if (drain && !status.Servers.Any(other => other.Member != member && other.Status is { IsDraining: false }))
            {
                throw new IOException($"no other server could take over from server {member.Incarnation}");
            }

            await client.CallAsync<Done>(new Steer(member.Incarnation, drain), stop);
            for (var deadline = new Deadline(TimeProvider.System, DrainTimeout); drain && !IsDrained(await StatusAsync(client, stop), member);)
            {
                await (deadline.HasPassed
                    ? throw new IOException($"server {member.Incarnation} is draining, but still hosts inodes")
                    : Task.Delay(50, stop));
            }

            return ($"server {member.Incarnation} at {member.Address} {(drain ? "is drained" : "hosts again")}",
                new { Server = member.Incarnation, member.Address, Drained = drain });
        });
    }

    public static Command Resize(Terminal terminal)
    {
        var server = new Argument<string>("SERVER") { Description = ServerHelp };
        var capacity = Flags.Number("--capacity", "Entries in its MDT", 0, Flags.MaxCapacity);
        capacity.Required = true;
        var command = new Command("resize", "Change the capacity of a running server's MDT, until it restarts") { server, capacity };
        return WithClient(command, terminal, async (client, parsed, stop) =>
        {
            var (member, entries) = (Find(await StatusAsync(client, stop), parsed.GetValue(server)!), parsed.GetValue(capacity));
            await client.CallAsync<Done>(new Steer(member.Incarnation, Capacity: (uint)entries), stop);
            return ($"server {member.Incarnation} at {member.Address} has a capacity of {entries:N0}",
                new { Server = member.Incarnation, member.Address, Capacity = entries });
        });
    }

    public static Command Pin(Terminal terminal)
    {
        var path = new Argument<string>("PATH");
        var server = new Argument<string>("SERVER") { Description = ServerHelp, Arity = ArgumentArity.ZeroOrOne };
        var remove = new Option<bool>("--remove") { Description = "Take the pin off PATH" };
        var command = new Command("pin", "Have one server host a path and all that is below it") { path, server, remove };
        return WithClient(command, terminal, async (client, parsed, stop) =>
        {
            var (at, name) = (parsed.GetValue(path)!, parsed.GetValue(server));
            if (parsed.GetValue(remove) == (name is not null))
            {
                throw new UsageException("pin takes either a SERVER or --remove");
            }

            var (status, key) = (await StatusAsync(client, stop), (await client.StatAsync(at, followLink: true, stop)).Key);
            string? address = name is not null ? Find(status, name).Address
                : status.Pins.Any(pin => pin.Key == key) ? null
                : throw new IOException($"{at} has no pin of its own; status lists the pins");
            await client.CallAsync<Done>(new Pin(key, address ?? "", at), stop);
            return (address is null ? $"{at} is no longer pinned" : $"{at} is pinned to {address}", new { Path = at, Key = key, Address = address });
        });
    }

    private static Command WithClient(
        Command command, Terminal terminal, Func<BwmmsClient, ParseResult, CancellationToken, Task<(string Text, object Json)>> run)
    {
        var (flags, json) = (new ClientFlags(command, terminal), Flags.Json());
        command.Add(json);
        command.SetAction(async (parsed, stop) =>
        {
            await using var client = await flags.ConnectAsync(parsed, stop);
            var result = await run(client, parsed, stop);
            terminal.Print(parsed.GetValue(json), result.Json, result.Text);
        });
        return command;
    }

    private static Task<ClusterStatus> StatusAsync(BwmmsClient client, CancellationToken stop) =>
        client.CallAsync<ClusterStatus>(new StatusQuery(WholeCluster: true), stop);

    private static bool IsDrained(ClusterStatus status, MemberAddress member) =>
        status.Servers.All(server => server.Member != member || server.Status is { Table.UnusedHosted: 0, LockedInodes: 0 });

    private static MemberAddress Find(ClusterStatus status, string name)
    {
        List<MemberAddress> members = [.. status.Servers.Select(server => server.Member)];
        return members.FindLast(member => $"{member.Incarnation}" == name || member.Address == name) is { Incarnation: > 0 } found
            ? found
            : throw new IOException($"there is no server '{name}', only {string.Join(", ", members.Select(m => $"{m.Incarnation} ({m.Address})"))}");
    }
}
