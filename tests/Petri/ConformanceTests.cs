using Bwmms.MdtCache;
using Bwmms.Petri;
using Bwmms.Verification;

namespace Bwmms.Tests;

/// <summary>Ties the nets to the code, to each other and to the docs.</summary>
public class ConformanceTests
{
    [Fact]
    public void The_Stateless_machine_is_the_lifecycle_net_arc_for_arc()
    {
        var net = Nets.Ours("lifecycle");
        var machine =
            from state in Enum.GetValues<EntryState>()
            from trigger in Enum.GetValues<Trigger>()
            where Lifecycle.Define(state).CanFire(trigger)
            select (LifecycleMonitor.NameOf(state), LifecycleMonitor.NameOf(trigger), LifecycleMonitor.NameOf(Fire(state, trigger)));

        Assert.Equal(Arcs(net, place => place.Name).Order(), machine.Order());
        Assert.Equal(net.Places.Select(place => place.Name).Order(), Enum.GetValues<EntryState>().Select(LifecycleMonitor.NameOf).Order());
        Assert.Equal(LifecycleMonitor.NameOf(new Entry().State), net.Places.Single(place => place.Tokens > 0).Name);

        static EntryState Fire(EntryState state, Trigger trigger)
        {
            var machine = Lifecycle.Define(state);
            machine.Fire(trigger);
            Assert.Equal(machine.State, Lifecycle.Next(state, trigger));
            return machine.State;
        }
    }

    [Fact]
    public void The_lifecycle_net_reduces_to_the_five_place_net()
    {
        var (fine, coarse) = (Nets.Ours("lifecycle"), Nets.Ours("entry"));

        // With each place merged into the one that it refines, a transition either stays in place or is an arc of the small net.
        Assert.Equal(
            Arcs(coarse, place => place.Name).Select(arc => (arc.From, arc.To)).Order(),
            Arcs(fine, place => place.Refines!).Select(arc => (arc.From, arc.To)).Where(arc => arc.From != arc.To).Distinct().Order());
        Assert.Equal(
            coarse.Places.Select(place => (place.Name, place.Tokens)).Order(),
            fine.Places.GroupBy(place => place.Refines!, (name, parts) => (name, parts.Sum(part => part.Tokens))).Order());
        Assert.Equal((5, 6), (coarse.Places.Count, coarse.Transitions.Count));
    }

    [Theory]
    [InlineData("entry")]
    [InlineData("lifecycle")]
    [InlineData("cluster")]
    [InlineData("ranges")]
    [InlineData("locks")]
    [InlineData("names")]
    [InlineData("splits")]
    public void Each_net_is_safe_and_live_and_keeps_its_invariants(string name)
    {
        var net = Nets.Ours(name);
        var result = Explorer.Check(net);

        Assert.NotEmpty(net.Invariants);
        Assert.Equal((null, 0, 1), (result.Reason, result.Deadlocks, result.Bounds.Max()));
        Assert.Empty(result.NotLive!);
        Assert.Contains($"| {net.Places.Count:N0} | {net.Transitions.Count:N0} | {result.States:N0} |",
            File.ReadAllText(Repository.File("docs/models.md")));
    }

    [Fact]
    public async Task Each_PNML_but_the_two_drawn_by_hand_is_what_its_source_builds()
    {
        var nets = Directory.GetFiles(Repository.File("petri"), "*.pnml").Concat(Directory.GetFiles(Repository.File("petri"), "*.net"))
            .Select(Path.GetFileNameWithoutExtension).Except(["entry", "lifecycle"]).ToList();
        Assert.NotEmpty(nets);
        foreach (string? name in nets)
        {
            var (source, pnml) = (Repository.File($"petri/{name}.net"), Repository.File($"petri/{name}.pnml"));
            string built = (await Tool.RunAsync("petri", "build", source)).Succeeded().Out;
            Assert.True(built == File.ReadAllText(pnml), $"out of date; run: bwmms petri build {source} > {pnml}");
        }
    }

    [Theory]
    [InlineData("entry")]
    [InlineData("lifecycle")]
    public async Task The_diagrams_in_the_docs_are_what_petri_draw_writes(string name) => Assert.Contains(
        $"```mermaid\n{(await Tool.RunAsync("petri", "draw", Repository.File($"petri/{name}.pnml"))).Succeeded().Out}```",
        File.ReadAllText(Repository.File("docs/models.md")));

    [Fact]
    public void The_source_in_the_docs_is_a_lock()
    {
        string page = File.ReadAllText(Repository.File("docs/net-language.md"));
        var result = Explorer.Check(Nets.Unfold(page.Split("```text\n").Single(block => block.StartsWith("net ", StringComparison.Ordinal))
            .Split("```")[0]));
        Assert.Equal((Ending.Complete, 3), (result.Ending, result.States));
    }

    [Fact]
    public void The_monitor_refuses_a_step_that_the_net_does_not_have()
    {
        List<string> violations = [];
        var monitor = new LifecycleMonitor(_ => true, violations.Add);
        monitor.Observe(1, InodeKey.Root, EntryState.NoEntry, Trigger.Alloc, EntryState.Unavail);
        monitor.Observe(1, InodeKey.Root, EntryState.Unavail, Trigger.Ldt, EntryState.Ldt);

        Assert.Contains("no ldt from unavail", Assert.Single(violations));
    }

    [Fact]
    public async Task A_verified_replay_counts_every_transition()
    {
        var run = (await Traces.ReplayAsync(Traces.Csv("stat /a/f; stat /b/g; rename /a/f - /b/f"), "--verify", "--grant-size", "1", "--capacity",
            "2", "--placement", "round-robin")).Run;
        var fired = run.GetProperty("verification").GetProperty("transitions");

        Assert.Empty(run.GetProperty("verification").GetProperty("violations").EnumerateArray());
        Assert.Equal(fired.Number("alloc"), fired.Number("mapping") + fired.Number("take_over"));
        Assert.InRange(fired.Number("alloc"), run.Number("mdt.misses"), double.MaxValue);
    }

    private static IEnumerable<(string From, string Name, string To)> Arcs(PetriNet net, Func<Place, string> nameOf)
    {
        return net.Transitions.Select(transition => (Only(transition.Inputs), transition.Name, Only(transition.Outputs)));

        string Only(Arc[] arcs) => arcs is [{ Weight: 1 } arc] ? nameOf(net.Places[arc.Place]) : "not one plain arc";
    }
}
