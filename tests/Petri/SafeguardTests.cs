using Bwmms.Petri;

namespace Bwmms.Tests;

/// <summary>Each case edits one safeguard out of a net's source, and the checker must then find a way to break the named invariant.</summary>
public class SafeguardTests
{
    private const string OneLiveHost = "a key has at most one live host";
    private const string LocksGoTogether = "locks that are in use go together";
    private const string NoLateWrite = "no late write-back lands under another's lock";
    private const string NoStaleRead = "no read is stale";
    private const string NoLostWrite = "a write can be written back while its lease lasts";
    private const string NoChangedName = "no holder uses a replica of a name that has changed";
    private const string OneHost = "no inode number has two hosts";
    private const string TableIsRight = "at rest, the table has exactly what the servers hold";
    private const string RecallsEnd = "at rest, every recall has been answered";

    [Theory]
    [InlineData("the grant number in a release", "s.seen = attached and s.release = latest", "s.seen = attached and s.release != none")]
    [InlineData("a new grant number on each grant", "if s.release = latest { s.release := stale }", "")]
    [InlineData("no grant of another server's key", "when owner in (none, s)\n", "")]
    [InlineData("a key is freed only when its host is gone", "when s.life = gone and", "when s.life != leased and")]
    [InlineData("a new balancer waits for every report", "when recovered()\n", "")]
    [InlineData("what a report does not name is freed", " else if owner = s { free() }", "", "at rest, a server hosts what the GMDT says")]
    public void The_cluster_needs(string safeguard, string with, string without, string invariant = OneLiveHost) =>
        AssertBreaks("cluster", safeguard, with, without, invariant);

    [Theory]
    [InlineData("a range is granted with its exceptions", "send(down_next, grant_except)", "send(down_next, grant)")]
    [InlineData("a recall makes the key an exception", "if a.range = held { a.except := yes }", "")]
    public void Exceptions_to_ranges_need(string safeguard, string with, string without) =>
        AssertBreaks("ranges", safeguard, with, without, "the key has at most one host");

    [Theory]
    [InlineData("no grant beside a lock in its way", "when all other in Holder: other = h or goes_with(m, other.seen)", "", LocksGoTogether)]
    [InlineData("no grant while a writer is stored", "when writer = none and inode", "when inode", NoLateWrite)]
    [InlineData("the host enters an inherited lock", "if inode = logged.h { h.seen := X }", "", NoLostWrite)]
    [InlineData("a new inode stores its maker's grant", "inode := stored\n    writer := h", "inode := stored", NoLostWrite)]
    [InlineData("the grant number in a release", "if h.release != none { h.release := old }", "", LocksGoTogether)]
    [InlineData("the holder checks its lease", "h.mode != none and h.lease = good", "h.mode != none", LocksGoTogether)]
    [InlineData("the cache goes with the lock", "give_up(h, none)  h.cache := empty", "give_up(h, none)", NoStaleRead)]
    [InlineData("the writer stays while it has X", "when writer = h and h.seen != X", "when writer = h", NoLostWrite)]
    public void Cache_locks_need(string safeguard, string with, string without, string invariant) =>
        AssertBreaks("locks", safeguard, with, without, invariant);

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

    [Theory]
    [InlineData("the grant number in a release", "r.host = s and s.number = latest", "r.host = s", OneHost)]
    [InlineData("a new grant number on a merge", "record(s, P)", "P.host := s", OneHost)]
    [InlineData("a new grant number on a split", "record(s, h)", "h.host := s", OneHost)]
    [InlineData("a merge only of one server's ranges", "when all h in Half: h.host in (none, s)", "", OneHost)]
    [InlineData("no grant that overlaps", "when all x in Range: x != r and overlap(x, r) implies x.host = none", "", OneHost)]
    [InlineData("the other half is kept until the report ends", "for other in Half { other.host := s }", "", OneHost)]
    [InlineData("the server drops P on a split", "s.holds.P := no", "", OneHost)]
    [InlineData("the server drops the halves on a merge", "if r = P { for h in Half { s.holds.h := no } }", "", OneHost)]
    [InlineData("a split only while the server is attached", "when seems_attached(s)\n", "", OneHost)]
    [InlineData("a new balancer waits for every report", "s.awaited := yes", "s.awaited := no", OneHost)]
    [InlineData("what a report does not name is freed", "if s.reported.r = no { free(r) } else if", "if", TableIsRight)]
    [InlineData("no split under recall", "when P.recall = none", "", RecallsEnd)]
    [InlineData("no merge under recall", "when all h in Half: h.recall = none", "", RecallsEnd)]
    public void Splits_and_merges_need(string safeguard, string with, string without, string invariant) =>
        AssertBreaks("splits", safeguard, with, without, invariant);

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
