using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Verification;

namespace Bwmms.Tests;

/// <summary>A script is events of the servers a and b, as <c>a GrantSent</c>. A number after one is its term, which is otherwise 1.</summary>
public class ClusterConformanceTests
{
    private const string BothAttach = "a ReportSent; a ReportHeard; b ReportSent; b ReportHeard";
    private const string AHosts = $"{BothAttach}; a GrantSent; a GrantTaken; a IsHosted";
    private const string BMeetsTerm2 = "b ServerHungUp; b ReportSent 2; b ReportHeard 2";

    [Theory]
    [InlineData($"{AHosts}; a RecallSent; a RecallTaken; a IsHandingOver; a HandedOver; a ReleaseHeard; a NotInTable; b GrantSent")]
    [InlineData($"{AHosts}; a Evicted; a GrantSent; a StaleReleaseHeard; a GrantTaken; a IsHosted")]
    [InlineData($"{AHosts}; a LeaseLapsed; a RowRemoved; a BalancerHungUp; b GrantSent")]
    [InlineData($"{AHosts}; {BMeetsTerm2}; a LeaseLapsed; a RowRemoved; b GrantSent 2")]
    public void A_right_sequence_passes(string script)
    {
        var (counts, violation) = Play(script);
        Assert.Equal((null, 1, 0), (violation, counts.Sequences, counts.LeftBounds.Count));
    }

    [Theory]
    [InlineData($"{AHosts}; b GrantSent", "balancer.grant.b is not enabled")]
    [InlineData($"{AHosts}; a LeaseLapsed; a BalancerHungUp; b GrantSent", "balancer.grant.b is not enabled")]
    [InlineData($"{AHosts}; {BMeetsTerm2}; b GrantSent 2", "balancer.grant.b is not enabled")]
    [InlineData($"{AHosts}; a Evicted; a GrantSent; a StaleReleaseHeard; a NotInTable", "no longer gives the key to a")]
    [InlineData($"{AHosts}; a GrantSent; a GrantTaken; a Evicted; a StaleReleaseHeard", "balancer.ignore_stale.a is not enabled")]
    [InlineData($"{AHosts}; a RowRemoved", "store.remove.a is not enabled")]
    [InlineData($"{AHosts}; a RecallSent; a RecallTaken; a IsHosted", "the code has a.entry.hosted")]
    [InlineData($"{AHosts}; a ServerHungUp; a BalancerHungUp; a ReportSent", "the code has a.report.empty")]
    [InlineData($"{BothAttach}; a ReportSent 2", "a.send_report is not enabled")]
    public void A_wrong_sequence_is_refused(string script, string expected) => Assert.Contains(expected, Play(script).Violation);

    [Theory]
    [InlineData($"{AHosts}; a GrantSent; a GrantSent; a GrantSent", "a third order in flight")]
    [InlineData($"{BothAttach}; {BMeetsTerm2}; a GrantSent; a GrantTaken", "an order that a deposed balancer gave")]
    public void A_sequence_that_goes_beyond_the_net_is_counted(string script, string bound)
    {
        var (counts, violation) = Play(script);
        Assert.Equal((null, new(bound, 1)), (violation, Assert.Single(counts.LeftBounds)));
    }

    [Fact]
    public void A_running_server_that_hosts_a_key_without_a_grant_is_caught() => Assert.Contains(
        "the code has a.entry.hosted", Watch(s => s[1].Table.Accept(new InodeKey(99, 1), new HostDecision(s[1].Id, 1))));

    [Fact]
    public void A_running_balancer_that_frees_a_key_without_a_release_is_caught() => Assert.Contains("balancer.grant.b is not enabled", Watch(s =>
    {
        ulong number = 0;
        s.Network.Sending += delivery => number = delivery.Message is Orders { Items: [var order] } ? order.Grant : number;
        s.Take(0, InodeKey.Root);
        s.OnBalancer(table => table.Release(table.HostOf(InodeKey.Root)!, new Holding(InodeKey.Root, number)));
        s.Take(1, InodeKey.Root);
    }));

    /// <summary>The scenario's own audit fails too, which is not what these tests are about.</summary>
    private static string? Watch(Action<Scenario> sabotage)
    {
        NetConformance? conformance = null;
        Assert.Throws<InvalidOperationException>(
            () => Scenario.Run(Scenario.Shape(), sabotage, seeds: 1, watch: cluster => conformance = new NetConformance(cluster)));
        return conformance!.Check().Violation;
    }

    private static (NetCounts Counts, string? Violation) Play(string script)
    {
        var log = ClusterPlayer.NewLog(() => TimeSpan.Zero);
        log.Follow(InodeKey.Root, "a", "b");
        foreach (string[] words in script.Split("; ").Select(line => line.Split(' ')))
        {
            log.Add(words[0], new(Enum.Parse<ClusterEventKind>(words[1]), Term: words is [_, _, "2"] ? 2u : 1u, Reported: []));
        }

        return log.Check();
    }
}
