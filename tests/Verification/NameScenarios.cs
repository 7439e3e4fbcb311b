using Bwmms.Protocol;
using Bwmms.Verification;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

/// <summary>Replicas of names. Server 0 hosts the directories of /a/b/f, and server 1 hosts the file and holds the replicas.</summary>
public class NameScenarios
{
    private const string File = "/a/b/f";
    private static readonly ClusterShape Replicating = Shape(grantSize: 8);

    public static TheoryData<string, Mishap> StepsAndMishaps =>
        new MatrixTheoryData<string, Mishap>([nameof(NameGrants), nameof(LockRevoke), nameof(LockRelease)], Enum.GetValues<Mishap>());

    [Theory]
    [InlineData(File)]
    [InlineData("/a/../a/./b/f")]
    [InlineData("/link/f")]
    public void A_server_resolves_a_warm_path_alone(string path) => Run(Replicating, s =>
    {
        Plant(s);
        s.Take(0, s.Do(0, new Symlink("/link", "a/b"u8.ToArray())).Attributes!.Key);
        Assert.NotEqual(0, ForwardsOf(s, path));
        Assert.Equal(0, ForwardsOf(s, path));
    });

    [Fact]
    public void Making_and_removing_other_names_revokes_nothing() => Run(Replicating, s =>
    {
        Warm(s);
        var revoked = s.On(delivery => delivery.Message is LockRevoke, _ => { });
        Array.ForEach(["/g", "/a/g", "/a/c/", "/a/b/g"], path => s.Create(path));
        s.Do(0, Rename("/a/g", "/a/h"));
        s.Do(0, new Unlink("/a/b/g"));
        s.Do(0, Chown("/a/b", 7));

        Assert.Equal((0, false), (ForwardsOf(s, File), revoked.IsCompleted));
    });

    [Theory]
    [InlineData("/a", "/z", "/z/b/f")]
    [InlineData("/a/b", "/b", "/b/f")]
    [InlineData(File, "/a/f", "/a/f")]
    public void A_holder_sees_a_rename_at_once(string from, string to, string newPath) => Run(Replicating, s =>
    {
        var file = Warm(s);
        s.Do(2, Rename(from, to));

        s.Do(1, Stat(File), Errno.ENOENT);
        Assert.Equal(file, s.Do(1, Stat(newPath)).Attributes!.Key);
    });

    [Fact]
    public void A_holder_sees_a_directory_that_was_replaced_and_then_removed() => Run(Replicating, s =>
    {
        Warm(s);
        s.Do(0, new Unlink(File));
        var other = s.Make(0, "/other/");
        s.Do(0, Rename("/other", "/a/b"));
        Assert.Equal(other, s.Do(1, Stat("/a/b")).Attributes!.Key);

        s.Do(0, new RmDir("/a/b"));
        s.Do(1, Stat("/a/b"), Errno.ENOENT);
    });

    [Theory]
    [InlineData("dead")]
    [InlineData("paused")]
    [InlineData("cut off")]
    public void A_rename_waits_out_a_silent_holder_and_no_longer(string holder) => Run(Replicating, s =>
    {
        Warm(s);
        Silence(s, holder);
        var start = s.World.Now;
        s.Do(0, Rename("/a", "/z"));
        Assert.InRange(s.World.Now - start, Lease / 4, Lease * 1.25);

        var late = s.Clients[1].Send(Stat(File));
        s.World.RunFor(Lease / 4);
        s.Cluster.Heal();
        Assert.Equal(Errno.ENOENT, s.Reply(late).Errno);
    });

    [Theory]
    [MemberData(nameof(StepsAndMishaps))]
    public void A_rename_is_linearizable_with_a_fault_at_any_step_of_a_revoke(string step, Mishap mishap) => Run(Replicating, s =>
    {
        Plant(s);
        var struck = s.Ambush(delivery => delivery.Message.Type.ToString() == step, mishap);
        s.Do(1, Stat(File));
        s.Do(2, Rename("/a", "/z"));

        s.Do(1, Stat(File), Errno.ENOENT);
        Assert.True(struck.IsCompleted);
    }, seeds: 10);

    [Fact]
    public void Replicas_end_with_the_lease_of_a_host_that_has_died() => Run(Replicating, s =>
    {
        Warm(s);
        s.Cluster.Servers[0].Kill(noticedWithin: Lease * 100);
        s.Do(2, Rename("/a", "/z"));
        s.Do(1, Stat(File), Errno.ENOENT);
    });

    [Fact]
    public void A_directory_that_moves_takes_back_its_replicas_first() => Run(Replicating, s =>
    {
        Warm(s);
        s.Take(2, InodeKey.Root);
        Assert.DoesNotContain(s[1].Replicas.Usable, replica => replica.Inode == InodeKey.Root);

        s.Do(2, Rename("/a", "/z"));
        s.Do(1, Stat(File), Errno.ENOENT);
    });

    [Fact]
    public void A_directory_that_a_client_has_locked_grants_replicas_until_it_follows_its_range() => Run(Replicating, s =>
    {
        var (directory, file) = (s.Create("/a/"), s.Create("/a/f"));
        var client = s.Caching();
        s.Take(1, file);
        s.Do(client, Stat(directory));
        s.Take(2, RangeKey.Around(directory.Ino, 8));
        ForwardsOf(s, "/a/f");
        Assert.Equal(0, ForwardsOf(s, "/a/f"));

        client.Process.Node.Spawn(client.Cache.CloseAsync);
        s.World.RunFor(Lease / 4);
        Assert.Equal(s[2].Id, s.Do(2, Stat(directory)).FinishedBy);
    });

    [Fact]
    public void A_name_that_is_being_taken_back_is_not_granted_again() => Run(Replicating, s =>
    {
        Warm(s);
        s.Do(2, Stat(File));
        s.Network.Cut("s2", "s0");
        s[0].Node.Spawn(s[0].NameLocks.RevokeAllAsync);
        s.World.RunFor(Lease / 20);

        var granted = s.On(delivery => delivery.Message is NameGrants, _ => { });
        s.Do(1, Stat(File));
        Assert.False(granted.IsCompleted);
    });

    [Fact]
    public void A_host_that_restarts_keeps_its_holders_when_its_last_life_is_expelled() => Run(Replicating, s =>
    {
        Warm(s);
        s.Cluster.Servers[0].Kill();
        s.Cluster.Servers[0].Revive();
        s.Cluster.Await(() => s.Cluster.Servers[0].Server?.Current is { Balancer.IsAttached: true }, "the host to join again");
        s.Clients[1].Send(Stat(InodeKey.Root));
        var directory = new InodeKey(800, 1);
        s.Take(0, directory);
        s.Do(1, Stat(directory), Errno.ESTALE);
        var connection = s[1].Replicas.ConnectionTo("s0:1");

        s.Cluster.Await(() => s.Cluster.IsWhole, "the expulsion");
        s.World.RunFor(Lease / 2);
        Assert.Null(connection.Closed);
    }, seeds: 5);

    [Fact]
    public void A_holder_that_stops_delays_no_rename() => Run(Replicating, s =>
    {
        Warm(s);
        s.Cluster.Servers[1].Stop();
        s.Cluster.Await(() => !s.Cluster.Servers[1].Process.IsAlive, "the holder to stop");
        var start = s.World.Now;
        s.Do(0, Rename("/a", "/z"));
        Assert.InRange(s.World.Now - start, TimeSpan.Zero, Lease / 4);
    });

    [Theory]
    [InlineData(8, 100, 0, 3)]
    [InlineData(8, 2, 0, 2)]
    [InlineData(8, 0, 0, 0)]
    [InlineData(1, 100, 0, 0)]
    [InlineData(8, 100, 1, 0)]
    public void Replicas_are_bounded_and_neither_the_classic_design_nor_an_old_server_has_any(int grantSize, int limit, double oldChance, int held)
    {
        var shape = Shape(grantSize: grantSize);
        Run(shape with { Server = shape.Server with { ReplicatedNames = limit }, OldChance = oldChance }, s =>
        {
            Plant(s);
            s.Do(1, Stat(File));
            Assert.Equal(held, s[1].Replicas.Count);
        }, seeds: 2);
    }

    [Fact]
    public void A_rename_that_does_not_wait_for_a_holder_is_caught()
    {
        var caught = Assert.Throws<InvalidOperationException>(() => Run(Replicating, s =>
        {
            Warm(s);
            Silence(s, "cut off");
            s[0].NameLocks.Table.Close();
            s.Do(0, Rename("/a", "/z"));
        }, seeds: 1));
        Assert.Contains("would use its replica", caught.Message);
    }

    private static InodeKey Plant(Scenario s)
    {
        s.Take(0, InodeKey.Root);
        s.Make(0, "/a/");
        s.Make(0, "/a/b/");
        var file = s.Create(File);
        s.Take(1, file);
        return file;
    }

    private static InodeKey Warm(Scenario s)
    {
        var file = Plant(s);
        s.Do(1, Stat(File));
        Assert.Equal(3, s[1].Replicas.Usable.Count());
        return file;
    }

    private static long ForwardsOf(Scenario s, string path)
    {
        long before = s.Forwards;
        s.Do(1, Stat(path));
        return s.Forwards - before;
    }

    private static void Silence(Scenario s, string how)
    {
        var holder = s.Cluster.Servers[1];
        if (how == "cut off")
        {
            s.Network.Cut("s0", holder.Name);
            s.Network.Cut(holder.Name, "s0");
        }
        else
        {
            (how == "dead" ? () => holder.Kill() : (Action)holder.Process.Pause)();
        }
    }
}
