using Bwmms.Client;
using Bwmms.Protocol;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

/// <summary>Known ways for changes that race, or are retried, to damage a tree.</summary>
public class NamespaceScenarios
{
    [Theory]
    [InlineData("/a", "/b/x", "/b", "/a/y")]
    [InlineData("/p/a", "/q/b/in/x", "/q/b", "/p/a/in/y")]
    public void Of_two_moves_that_would_form_a_cycle_one_fails_and_all_stays_reachable(string a, string belowB, string b, string belowA) =>
        Run(Shape(), s =>
    {
        // In the second case the moves share no inode, so only the move token can put them in order.
        string[] first = ["/a", "/p", "/p/a", "/q", "/q/b", "/q/b/in", "/p/a/in", "/b"];
        var keys = first.ToDictionary(path => path, path => s.Make(path is "/a" or "/p" or "/p/a" or "/q/b/in" ? 0 : 1, path + "/"));
        keys[""] = InodeKey.Root;
        Task<Message>[] moves = [s.Clients[0].Send(Rename(ByKey(a), ByKey(belowB))), s.Clients[1].Send(Rename(ByKey(b), ByKey(belowA)))];

        Assert.Equal([Errno.Ok, Errno.EINVAL], moves.Select(move => s.Reply(move).Errno).Order());
        Assert.Equal(keys.Count, Reachable(InodeKey.Root));

        Location ByKey(string path) => new(keys[path[..path.LastIndexOf('/')]], path[(path.LastIndexOf('/') + 1)..]);

        int Reachable(InodeKey directory) => 1 + s.Do(2, new ReadDir(directory)).Entries.Sum(entry => Reachable(entry.Key));
    });

    [Fact]
    public void Opposite_renames_race_link_and_unlink_and_all_finish() => Run(Shape(), s =>
    {
        _ = (s.Make(0, "/a/"), s.Make(1, "/b/"), s.Make(2, "/a/f"), s.Make(2, "/b/g"));
        Operation[] requests =
        [
            Rename("/a/f", "/b/f"), Rename("/b/f", "/a/f"), Rename("/b/g", "/a/g"), Rename("/a/g", "/b/g"),
            new Link("/a/f", "/b/l"), new Link("/b/g", "/a/l"), new Unlink("/b/l"),
            new Unlink("/a/l"),
        ];
        var start = s.World.Now;
        var calls = Enumerable.Range(0, 72).Select(i => s.Clients[i % 3].Send(requests[i % requests.Length])).ToList();

        Assert.Contains(calls.ConvertAll(s.Reply), reply => reply.Errno == Errno.Ok);

        // Nothing waited for a timeout to get out of a deadlock.
        Assert.InRange(s.World.Now - start, TimeSpan.Zero, Lease / 5);
    });

    [Fact]
    public void When_an_inode_number_is_reused_the_old_key_gets_ESTALE() => Run(Shape(), s =>
    {
        var old = s.Make(1, "/f");
        s.Do(2, Stat(old));
        s.Do(0, new Unlink("/f"));
        var reused = s.Make(2, "/g");

        Assert.Equal(old with { Generation = old.Generation + 1 }, reused);
        Assert.All([0, 1, 2], server => s.Do(server, Chown(old, 7), Errno.ESTALE));
        Assert.Equal(0u, s.Do(0, Stat(reused)).Attributes!.Uid);
    });

    [Theory]
    [InlineData("create")]
    [InlineData("rename")]
    [InlineData("unlink")]
    public void When_a_reply_is_lost_the_retry_at_another_server_gets_the_first_result(string operation) => Run(Shape(), s =>
    {
        s.Make(0, "/f");
        var request = operation == "rename" ? Rename("/f", "/g")
            : operation == "create" ? new Create("/g")
            : new Unlink("/f");
        FsReply? lost = null;
        s.On(delivery => delivery is { Receiver: "c0", Message: FsReply }, delivery =>
        {
            lost = (FsReply)delivery.Message;
            delivery.To.Break(TimeSpan.Zero);
        });
        var retried = s.On(delivery => delivery is { Sender: "c0", Receiver: "s1", Message: FsRequest }, _ => { });
        int before = s.Cluster.History.Commits;

        Assert.Equal(s.Do(0, request).Attributes, lost!.Attributes);
        Assert.Equal((true, before + 1), (retried.IsCompleted, s.Cluster.History.Commits));
    });

    [Fact]
    public void A_name_that_leads_nowhere_ends_with_advice_and_not_with_ESTALE() => Run(Shape(servers: 1), s =>
    {
        var (key, store) = (s.Do(0, new Create("/f")).Attributes!.Key, s.Cluster.Store);
        var row = store.Inodes().Single(inode => inode.Key == key);
        store.Applied = null;
        store.CommitAsync(new(s[0].Id, 2) { Inodes = { [key.Ino] = row with { Key = key with { Generation = 9 } } } }).AsTask();

        Assert.Contains("run fsck", Assert.IsType<Failure>(s.End(s.Clients[0].Send(Stat("/f")))).Reason);
        store.CommitAsync(new(s[0].Id, 3) { Inodes = { [key.Ino] = row } }).AsTask();
    }, seeds: 2);

    [Fact]
    public void A_path_with_a_version_that_does_not_exist_gets_ESTALE() => Run(Shape(), s =>
    {
        s.Make(1, "/f");
        Assert.All([s.Clients[0], s.Caching()], client => s.Do(client, Stat("/f") with { Version = 1 }, Errno.ESTALE));
    }, seeds: 2);

    [Fact]
    public void A_first_try_that_is_overtaken_by_a_refused_retry_never_takes_effect() => Run(Shape(), s =>
    {
        s.Make(0, "/f");
        s.Network.Cut("c0", "s0");
        s.Do(0, new Create("/f"), Errno.EEXIST);
        s.Do(1, new Unlink("/f"));
        s.Network.MendAll();
        s.World.RunFor(Lease);

        s.Do(1, Stat("/f"), Errno.ENOENT);
    });
}
