using System.Reflection;
using System.Runtime.CompilerServices;
using Bwmms.Cli;

namespace Bwmms.Tests;

/// <summary>Runs each command that needs no cluster, on input that fills every field of its JSON and reaches each exit code.</summary>
internal static class OfflineTour
{
    // It has a mismatch, a malformed line, an ignored line, and a time that gets a note.
    private const string Trace = """
        op,path,time,result
        mkdir,/a,01/02/2024,ok
        stat,/a,,ENOENT
        stat,/b,,ok
        readdir,/a,,ok
        stat,,,ok
        frobnicate,/a,,ok
        """;

    // It ends in a deadlock, and one of its transitions never fires.
    private const string Net = """
        <pnml xmlns="http://www.pnml.org/version-2009/grammar/pnml">
          <net id="net" type="http://www.pnml.org/version-2009/grammar/ptnet"><page id="page">
            <place id="a"><initialMarking><text>1</text></initialMarking></place><place id="b"/><place id="c"/>
            <transition id="go"/><transition id="never"/>
            <arc id="1" source="a" target="go"/><arc id="2" source="go" target="b"/><arc id="3" source="c" target="never"/>
          </page></net>
        </pnml>
        """;

    public static async Task<Facts> RunAsync()
    {
        using var scratch = new Scratch();
        var facts = new Facts();
        var shell = new Transcript(facts);
        (shell.Variables["$trace"], shell.Variables["$net"]) = (scratch.Write("trace.csv", Trace), scratch.Write("net.pnml", Net));
        (shell.Variables["$absent"], shell.Variables["$report"]) = (scratch["absent"], scratch["report.html"]);
        (shell.Variables["$no-store"], shell.Variables["$claim"]) = ("sqlite:" + scratch["absent"], "a + b = 1");
        await shell.RunAsync(
            "--help", "--version", "frobnicate", "status --frobnicate", "status", "mds", "completion bash", "completion cmd",
            "replay $trace --servers 1 --verify --client-cache --json", "replay $trace --servers 1 --no-seed --json",
            "replay $trace --servers 1 --report $report --json", "replay $trace --strict", "replay $absent", "convert $trace", "convert $absent",
            "generate zipf --operations 9", "generate mdtest --operations 9", "generate hot-directory --operations 9",
            "generate moving-hot-spot --operations 9", "generate rename-heavy --operations 9", "generate frobnicate",
            "petri check $net --invariant $claim --json", "petri check $net --invariant a=1 --json", "petri check $net --max-states 1",
            "petri check $absent", "petri draw $net", "simulate --seed 1 --json", "simulate --runs 2 --log",
            "fsck --store $no-store", "store copy $no-store $no-store");

        // The ways to spell a flag and its value.
        shell.Variables["$output"] = scratch["output.csv"];
        await shell.RunAsync(
            "status -h", "status -?", "generate zipf --operations=9 -o $output", "petri check $net --json=true", "petri check --json -- $net");
        facts.Add("an item of the failures of bwmms simulate --json", SeedFailure());
        return facts;
    }

    /// <summary>No seed fails in a sound build, so a blank failure is printed as a real one would be.</summary>
    private static IEnumerable<string> SeedFailure()
    {
        var type = typeof(Program).Assembly.GetTypes().Single(type => type.Name == nameof(SeedFailure));
        object failure = RuntimeHelpers.GetUninitializedObject(type);
        foreach (var text in type.GetProperties(BindingFlags.Instance | BindingFlags.Public).Where(field => field.PropertyType == typeof(string)))
        {
            text.SetValue(failure, "");
        }

        using var output = new StringWriter();
        new Terminal(output, TextWriter.Null).PrintJson(failure);
        return JsonFacts.Types(output.ToString());
    }
}
