using Bwmms.Protocol;
using Bwmms.Storage;
using Bwmms.Verification;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

/// <summary>The store's primary shows a write that its standby never gets, and then the standby is promoted.</summary>
public class FailoverScenarios
{
    [Fact]
    public void A_retry_is_not_acknowledged_from_a_receipt_that_is_then_lost() => Run(Shape(), s =>
    {
        s.Make(0, "/f");
        s.Take(0, InodeKey.Root);
        s.Cluster.Replication.Stall();
        var unlink = s.Clients[0].Send(new Unlink("/f"));
        s.Cluster.Await(() => !s.Cluster.Replication.Primary.Entries().Any(), "the primary to show the change");

        // The client tries again at another server, where the primary has the first try's receipt.
        s.Cluster.Servers[0].Kill();
        s.World.RunFor(Lease / 2);
        Assert.False(unlink.IsCompleted);

        s.Cluster.Replication.EndStall(writesKept: 0);
        Assert.Single(s.Cluster.Store.Entries());
        Assert.Equal(Errno.Ok, s.Reply(unlink).Errno);
        Assert.Empty(s.Cluster.Store.Entries());
    });

    [Fact]
    public void A_host_shows_nobody_its_own_changes_that_are_then_lost() => Run(Shape(), s =>
    {
        var (directory, file) = (s.Make(0, "/d/"), s.Make(0, "/d/f"));
        s.Write(s.Clients[0], file, "old");
        s.Cluster.Replication.Stall();
        Task<Message>[] changes =
            [s.Clients[0].Send(Write.At(file, 0, "new"u8.ToArray())), s.Clients[0].Send(Rename(new(directory, "f"), new(directory, "g")))];
        s.World.RunFor(Lease / 10);
        Assert.NotEqual(s.Cluster.Store.Chunks(), s.Cluster.Replication.Primary.Chunks());

        Operation[] reads = [new Read(file, 0, 3), new GetFingerprint(file), Stat(file)];
        var calls = reads.Select(s.Clients[1].Send).Concat(reads.Select(s.Caching().Send)).ToList();
        s.World.RunFor(Lease / 5);
        Assert.DoesNotContain(calls.Concat(changes), call => call.IsCompleted);

        s.Cluster.Replication.EndStall(writesKept: 0);
        Assert.All(changes, change => Assert.Equal(Errno.Ok, s.Reply(change).Errno));
        Assert.Equal("new", s.Stored(file));
    });

    [Fact]
    public void A_listing_does_not_show_a_name_that_is_then_lost() => Run(Shape(), s =>
    {
        var directory = s.Make(0, "/d/");
        s.Make(0, "/d/f");
        s.Cluster.Replication.Stall();
        s.Clients[0].Send(Rename(new(directory, "f"), new(directory, "g")));
        s.Cluster.Await(() => s.Cluster.Replication.Primary.Entries().Any(entry => entry.Name.Span is [(byte)'g']), "the primary to show it");

        Operation[] reads = [new ReadDir(directory), Stat("/d/g"), Stat("/d/f")];
        var calls = reads.Select(s.Clients[1].Send).Concat(reads.Select(s.Caching().Send)).ToList();
        s.World.RunFor(Lease / 5);
        Assert.DoesNotContain(calls, call => call.IsCompleted);
        s.Cluster.Replication.EndStall(writesKept: 0);
    });

    [Fact]
    public void An_expulsion_that_is_then_lost_gives_no_key_a_second_host() => Run(Shape(), s =>
    {
        var (file, old) = (s.Make(0, "/f"), s[0].Id);
        s.Network.Cut("s0", SimStore.Machine);

        // The balancer's expulsion throws, and its next look at the primary would find the server gone.
        s.Network.Weather = new Weather { RosterStallChance = 1, LongestStall = TimeSpan.FromDays(1), GiveUpChance = 1 };
        s.Cluster.Await(() => s.Cluster.Replication.Primary.Roster.IsGone(old), "the primary to show the expulsion");
        var chown = s.Clients[1].Send(Chown(file, 1));
        s.World.RunFor(Lease / 4);
        Assert.NotNull(s.Cluster.Leader!.Find(old));

        s.Network.Weather = new Weather();
        s.Cluster.Replication.EndStall(writesKept: 0);
        s.Network.MendAll();
        Assert.Equal(Errno.Ok, s.Reply(chown).Errno);
    });

    [Fact]
    public void A_batch_in_doubt_may_be_replicated_after_its_incarnation_has_ended() => Run(Shape(), s =>
    {
        // A client's lock keeps the server from leaving, so its keys get no other host until its lease has run out.
        var file = s.Make(0, "/f");
        s.Do(s.Caching(), Stat(s.Make(0, "/locked")));
        s.Network.Weather = new Weather { GiveUpChance = 1 };
        s.Cluster.Replication.Stall();
        var chown = s.Clients[0].Send(Chown(file, 1));
        s.World.RunFor(Lease / 10);
        s.Network.Weather = new Weather();
        s.Cluster.Servers[0].Process.Node.Strand.Post(s[0].End);
        s.World.RunFor(Lease / 4);

        s.Cluster.Replication.EndStall(writesKept: s.Cluster.Replication.Lag);
        Assert.Equal(1u, s.Reply(chown).Attributes!.Uid);
    });

    [Fact]
    public void A_failover_keeps_the_oldest_writes_and_fails_the_calls_that_saw_the_rest()
    {
        var standby = new MemoryStore(() => TimeSpan.Zero);
        var replication = new Replication(new SimWorld(seed: 0, log: null), standby);
        List<string> ends = [];
        replication.Stall();
        foreach (string address in (string[])["a", "b"])
        {
            replication.Confirm(store => store.JoinAsync(address, Lease), isWrite: true, id => ends.Add($"joined {id}"), () => ends.Add("failed"));
            replication.Confirm(
                store => store.ReadRosterAsync(), isWrite: false, read => ends.Add($"saw {read.Members.Count}"), () => ends.Add("failed"));
        }

        Assert.Equal((2, 0, 0), (replication.Primary.Roster.Members.Count, standby.Roster.Members.Count, ends.Count));
        replication.EndStall(writesKept: 1);
        Assert.Equal(["joined 1", "saw 1", "failed", "failed"], ends);
        Assert.Equal("a", Assert.Single(replication.Primary.Roster.Members).Address);
    }
}
