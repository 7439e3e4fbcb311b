using Bwmms.Petri;

namespace Bwmms.Tests;

/// <summary>Each case edits one safeguard out of a net's source, and the checker must then find a way to break the named invariant.</summary>
public class SafeguardTests
{
    private const string NoChangedName = "no holder uses a replica of a name that has changed";

    [Theory]
    [InlineData("revoke before the change", " and (no_locks_out() or host = dead)", "")]
    [InlineData("no grant during the turn", "when turn = free\n", "")]
    [InlineData("the holder's lease check", "h.replica in (fresh, stale) and h.lease = good", "h.replica in (fresh, stale)")]
    [InlineData("waiting out a silent holder's lease", "when h.lease != good\n", "")]
    [InlineData("revoke before the hand-over", "host = recalled and no_locks_out()", "host = recalled")]
    [InlineData("the holder's lease ends with the host's", "when all h in Holder: h.session in (open, cut) implies h.lease != good", "")]
    [InlineData("no early leave with locks out", "host_runs() and no_locks_out()", "host_runs()")]
    [InlineData("the next host waits for a dead one's lease", "host_runs()  host := dead", "host_runs()  host := gone")]
    [InlineData("no change once the lock table is closed", "turn = changing and host_runs()", "turn = changing")]
    [InlineData("only a durable name is granted", "when name = durable\n", "", "no holder uses a replica of a name that is not durable")]
    public void Replicas_of_names_need(string safeguard, string with, string without, string invariant = NoChangedName) =>
        AssertBreaks("names", safeguard, with, without, invariant);

    private static void AssertBreaks(string name, string safeguard, string with, string without, string invariant)
    {
        string[] around = File.ReadAllText(Repository.File($"petri/{name}.net")).Split(with);
        Assert.True(around.Length == 2, $"{name}.net must have '{with}' exactly once");
        var net = Nets.Unfold(string.Join(without, around));

        var result = Explorer.Check(net with { Invariants = [.. net.Invariants.Where(claim => claim.Name == invariant)] });

        Assert.True(result.Ending == Ending.Violation, $"'{invariant}' does not need this safeguard: {safeguard}");
        TestContext.Current.TestOutputHelper!.WriteLine($"Without '{safeguard}': {string.Join(", ", result.Witness!.Firings)}");
    }
}
