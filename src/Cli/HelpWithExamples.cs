using System.CommandLine;
using System.CommandLine.Help;
using System.CommandLine.Invocation;

namespace Bwmms.Cli;

/// <summary>The usual help, and then the examples that begin with the command that it is about.</summary>
internal sealed class HelpWithExamples : SynchronousCommandLineAction
{
    private const int ShownForTheTool = 3;

    public static IReadOnlyList<string> Examples { get; } =
    [
        "bwmms replay job.strace --report report.html",
        "bwmms up --servers 3 --listen 7401",
        "bwmms fs ls -l / --connect 7401",
        "bwmms replay hdfs-audit.log.gz --servers 2,4,8 --capacity 1000,100000 --json",
        "bwmms replay hdfs-audit.log.gz --namespace listing.tsv --engine memory --report report.html",
        "bwmms convert job.strace -o job.csv",
        "bwmms generate zipf --operations 1000000 -o zipf.csv",
        "bwmms balancer --store postgres://bwmms@db1,db2/bwmms --http 9400",
        "bwmms mds --store sqlite:store.db --listen 7401 --capacity 1000000",
        "bwmms fs mkdir -p /home/docs --connect 7401",
        "bwmms fs put report.pdf /home/docs --connect 7401",
        "bwmms fs get /home/docs/report.pdf old.pdf --version 1 --connect 7401",
        "bwmms fs version create /home/docs/report.pdf --connect 7401",
        "bwmms mount /mnt/bwmms --connect 7401,7402",
        "bwmms mount /mnt/docs --subdir /home/docs --read-only --background --connect 7401",
        "bwmms edge --connect mds1:7401 --cache-dir /var/cache/bwmms --listen 7501 --http 9501",
        "bwmms cache add /home/docs --http 9501",
        "bwmms cache cluster --http 9501",
        "bwmms status --watch --connect 7401",
        "bwmms where /home/docs --connect 7401",
        "bwmms drain 2 --connect 7401",
        "bwmms resize 2 --capacity 500000 --connect 7401",
        "bwmms pin /home/docs 127.0.0.1:7402 --connect 7401",
        "bwmms pin /home/docs --remove --connect 7401",
        "bwmms fsck --store sqlite:store.db",
        "bwmms store copy sqlite:store.db postgres://bwmms@db1/bwmms",
        "bwmms petri check petri/cluster.pnml",
        "bwmms petri build petri/names.net",
        "bwmms petri draw petri/entry.pnml --format dot",
        "bwmms simulate --runs 100",
        "bwmms completion bash",
        "bwmms manual",
    ];

    public override bool ClearsParseErrors => true;

    public override int Invoke(ParseResult parseResult)
    {
        int exit = new HelpAction().Invoke(parseResult);
        string prefix = Usage.CommandPath(parseResult.CommandResult) + " ";
        string[] shown = [.. Examples.Where(example => $"{example} ".StartsWith(prefix, StringComparison.Ordinal))];
        if (shown.Length > 0)
        {
            shown = parseResult.CommandResult.Command is RootCommand ? shown[..ShownForTheTool] : shown;
            parseResult.InvocationConfiguration.Output.WriteLine($"Examples:{string.Concat(shown.Select(example => "\n  " + example))}");
        }

        return exit;
    }
}
