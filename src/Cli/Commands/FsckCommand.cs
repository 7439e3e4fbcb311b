using System.CommandLine;
using Bwmms.Storage;

namespace Bwmms.Cli;

internal static class FsckCommand
{
    public static Command Define(Terminal terminal)
    {
        var (url, json) = (Flags.Store(), Flags.Json());
        var command = new Command("fsck", "Check the store, which may be in use; nothing is changed") { url, json };
        command.SetAction(parsed =>
        {
            using var store = new StoreOpener(terminal, CancellationToken.None).OpenReadOnly(parsed.GetValue(url)!);
            var report = Fsck.Check(store);
            if (parsed.GetValue(json))
            {
                terminal.PrintJson(report);
            }
            else
            {
                Print(terminal, report);
            }

            return report.ProblemCount == 0 ? ExitCode.Done : ExitCode.Failed;
        });
        return command;
    }

    private static void Print(Terminal terminal, FsckReport report)
    {
        foreach (var problem in report.Problems)
        {
            terminal.Print($"{problem.Kind}: {problem.Detail}");
        }

        string verdict = report.ProblemCount switch
        {
            0 => "clean",
            1 => "1 problem",
            > Fsck.MaxListed => $"{report.ProblemCount} problems, of which the first {Fsck.MaxListed} are listed",
            _ => $"{report.ProblemCount} problems",
        };
        terminal.Print($"{verdict}: {report.Inodes} inodes, {report.Entries} names");
    }
}
