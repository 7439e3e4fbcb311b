using System.CommandLine;
using Bwmms.Runtime;
using Bwmms.Storage;

namespace Bwmms.Cli;

internal static class StoreCommand
{
    private static readonly TimeSpan LongestWatch = TimeSpan.FromSeconds(10);

    public static Command Define(Terminal terminal)
    {
        var (from, to) = (new Argument<string>("FROM") { Description = "A store's URL" },
            new Argument<string>("TO") { Description = "A new store's" });
        var live = new Option<bool>("--live") { Description = "Copy one moment of a file system that is running, as a backup" };
        var copy = new Command("copy", "Copy a stopped file system to another store, of either kind") { from, to, live };
        copy.SetAction(async (parsed, stop) =>
        {
            var stores = new StoreOpener(terminal, stop);
            using var source = stores.OpenReadOnly(parsed.GetValue(from)!);
            if (!parsed.GetValue(live) && await IsRunningAsync(source, stop))
            {
                throw new IOException(
                    "servers are running on FROM, and what they change from now on would be left behind: stop them, or give --live");
            }

            using var target = stores.OpenOrCreate(parsed.GetValue(to)!);
            using (var snapshot = source.OpenSnapshot())
            {
                if (target.Id == source.Id || !target.TryImport(snapshot))
                {
                    throw new IOException("TO has been used before, and is left as it is: copy to a new file or an empty database");
                }
            }

            var report = Fsck.Check(target);
            terminal.Print($"copied {report.Inodes} inodes and {report.Entries} names");
            return report.ProblemCount == 0 ? ExitCode.Done : throw new IOException($"the copy has {report.ProblemCount} problems: run fsck on FROM");
        });
        return new Command("store", "Work on a store as a whole") { copy };
    }

    /// <summary>
    /// Whether any server is using the store. Killed servers stay in the roster, so this watches for a renewal or a new member.
    /// </summary>
    private static async Task<bool> IsRunningAsync(IStore store, CancellationToken stop)
    {
        var before = (await store.ReadRosterAsync()).Members;
        var watch = before.Select(member => LeaseRules.RenewEvery(member.Lease) * 2).DefaultIfEmpty().Max();
        await Task.Delay(watch < LongestWatch ? watch : LongestWatch, stop);
        return (await store.ReadRosterAsync()).Members.Except(before).Any();
    }
}
