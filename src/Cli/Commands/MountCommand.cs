using System.CommandLine;
using Bwmms.Client;
using Bwmms.Mount;

namespace Bwmms.Cli;

internal static class MountCommand
{
    private const long LeastCacheBytes = 4 << 20;
    private const uint OthersMayWrite = 0b010;

    public static Command Define(Terminal terminal)
    {
        var directory = new Argument<string>("DIR") { Description = "An existing directory" };
        var memory = Flags.Size("--cache-size", "Memory for this mount's cache", CacheOptions.UsualBytes, LeastCacheBytes);
        var others = new Option<bool>("--allow-other") { Description = "Let other users of this machine in, under the files' permissions" };
        var hard = new Option<bool>("--hard") { Description = "Let calls wait through an outage, and never fail them for it" };
        var command = new Command("mount", "Mount the file system with FUSE, until it is unmounted or told to stop")
        {
            directory, memory, others, hard,
        };
        var (access, log) = (new ClientFlags(command, terminal, choosesRouting: true), new LogFlags(command));
        command.SetAction(async (parsed, stop) =>
        {
            string path = parsed.GetValue(directory) is { Length: > 0 } given ? Path.GetFullPath(given) : throw new UsageException("DIR is empty");
            if (MountedFileSystem.Trouble(path) is { } trouble)
            {
                throw MountedFileSystem.IsSupported ? new UsageException(trouble) : new IOException(trouble);
            }

            using var logs = log.Open(parsed);
            var options = access.Options(parsed) with
            {
                CacheBytes = parsed.ValueOr(memory, CacheOptions.UsualBytes),
                IsHard = parsed.GetValue(hard),
                Log = logs.CreateLogger("mount"),
            };
            await using var client = await BwmmsClient.ConnectAsync(access.Addresses(parsed), options, stop);
            if (Owner.Current is { Uid: not 0 } me && await client.StatAsync("/", cancellationToken: stop) is var root
                && root.Uid != me.Uid && (root.Mode & OthersMayWrite) == 0)
            {
                terminal.Complain($"the root directory belongs to user {root.Uid}; to write there, run: bwmms fs chown {me.Uid}:{me.Gid} /");
            }

            var mounting = new MountOptions { KernelOptions = parsed.GetValue(others) ? ["allow_other"] : [] };
            await using (var mount = new MountedFileSystem(client.Cache, path, mounting))
            {
                terminal.Print($"mounted on {path}");
                await Supervision.GuardAsync(Task.WhenAny(mount.FinishAsync(), Task.Delay(Timeout.Infinite, stop)), [client.Cache.Node]);
            }

            await await client.Cache.Node.ReadAsync(client.Cache.CloseAsync);
            return client.Cache.WriteBack.DroppedAtClose == 0 ? ExitCode.Done : ExitCode.Failed;
        });
        return command;
    }
}
