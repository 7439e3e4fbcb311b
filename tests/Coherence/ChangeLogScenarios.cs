using System.Text;
using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Verification;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

/// <summary>Clients with <see cref="Durability.Sync"/>. Nothing is written back for its age, unless a test says so.</summary>
public class ChangeLogScenarios
{
    private static readonly CacheOptions Logging = Cache with { Durability = Durability.Sync, LogFor = Lease * 1000 };
    private static readonly ClusterShape InRanges = Shape(grantSize: 64);

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_tree_is_made_without_a_commit_and_stored_in_one(bool isBehindEdge) => Run(InRanges, s =>
    {
        var client = Start(s, isBehindEdge);
        int commits = s.Cluster.History.Commits;
        s.Do(client, new MkDir("/d/e"));
        var file = Put(s, client, "/d/e/new", "contents");
        s.Do(client, Chown(file, 7));
        s.Do(client, new Symlink("/d/e/link", "f"u8.ToArray()));
        s.Do(client, new Create("/d/e/f"));
        s.Do(client, Rename("/d/e/new", "/d/e/f"));
        s.Do(client, new Unlink("/d/e/link"));
        s.Do(client, new Create("/d/e/f"), Errno.EEXIST);
        Assert.Equal(("contents", "f"), (s.Read(client, file), List(s, client, "/d/e")));
        Assert.Equal((commits, ""), (s.Cluster.History.Commits, s.Stored(file)));

        Assert.Equal(Errno.Ok, Sync(s, client));
        Assert.Equal((commits + 1, "contents"), (s.Cluster.History.Commits, s.Stored(file)));
    }, seeds: 3);

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Every_other_client_sees_each_change_at_once(bool isBehindEdge) => Run(InRanges, s =>
    {
        var client = Start(s, isBehindEdge);
        foreach (var reader in s.Clients.Append(s.Caching(address: s.Cluster.Edges.FirstOrDefault()?.Address)))
        {
            // The stats give the reader's cache, or its server, the names that then change.
            s.Do(client, new MkDir("/d/e"));
            var file = Put(s, client, "/d/e/f", "seen");
            Assert.Equal([4, 4], [s.Do(reader, Stat("/d/e/f")).Attributes!.Size, s.Do(reader, Stat("/d/e/f")).Attributes!.Size]);
            s.Do(client, Rename("/d/e", "/d/moved"));
            s.Do(reader, Stat("/d/e/f"), Errno.ENOENT);
            s.Do(client, Chown(file, 9));
            Assert.Equal(9u, s.Do(reader, Stat(file)).Attributes!.Uid);
            s.Do(client, new Unlink("/d/moved/f"));
            s.Do(client, new RmDir("/d/moved"));
            Assert.Equal("", List(s, reader, "/d"));
        }
    }, seeds: 3);

    [Fact]
    public void Changes_on_several_servers_are_gathered_into_one_write_back() => Run(InRanges, s =>
    {
        var client = Start(s);
        InodeKey[] files = [s.Make(1, "/one"), s.Make(2, "/two")];
        int commits = s.Cluster.History.Commits;
        s.Do(client, new Create("/d/f"));
        Array.ForEach(files, file => s.Write(client, file, "gathered"));

        Assert.Equal(Errno.Ok, Sync(s, client));
        Assert.Equal((commits + 1, "gathered", "gathered"), (s.Cluster.History.Commits, s.Stored(files[0]), s.Stored(files[1])));
    }, seeds: 3);

    [Fact]
    public void A_truncation_between_writes_is_read_and_stored_in_its_place() => Run(InRanges, s =>
    {
        var (client, file) = (Start(s), s.Make(0, "/f"));
        s.Write(s.Clients[0], file, "0123456789");
        s.Do(client, Protocol.Write.At(file, 1, "abcdef"u8.ToArray()));
        s.Do(client, new SetAttr(file, new() { Size = 3 }));
        s.Do(client, Protocol.Write.At(file, 8, "z"u8.ToArray()));

        Assert.Equal(("0ab\0\0\0\0\0z", "0123456789"), (s.Read(client, file), s.Stored(file)));
        Assert.Equal("0ab\0\0\0\0\0z", s.Read(s.Clients[1], file));
    }, seeds: 1);

    [Fact]
    public void A_change_is_durable_within_five_seconds() => Run(InRanges, s =>
    {
        var file = Put(s, Start(s, options: Cache with { Durability = Durability.Sync }), "/d/f", "unasked");
        s.World.RunFor(TimeSpan.FromSeconds(5));
        Assert.Equal("unasked", s.Stored(file));
    }, seeds: 1);

    [Fact]
    public void A_change_that_cannot_be_logged_waits_for_those_before_it() => Run(InRanges, s =>
    {
        var client = Start(s);
        var file = Put(s, client, "/d/f", "first");
        s.Do(client, new Link(s.Make(1, "/other"), "/link"));
        Assert.Equal("first", s.Stored(file));
    }, seeds: 3);

    [Fact]
    public void A_writer_waits_while_the_log_is_full() => Run(InRanges, s =>
    {
        var client = Start(s, options: Logging with { DirtyBytes = 10_000 });
        var file = Put(s, client, "/d/f", "");
        s.Network.Link = (from, _, bytes) => from == client.Process.Machine && bytes > 1000 ? Lease / 10 : default;
        var writes = Enumerable.Range(0, 12).Select(i => client.Send(Protocol.Write.At(file, i * 4000, new byte[4000]))).ToList();
        long most = 0;
        s.Cluster.Await(() => (most = Math.Max(most, client.Cache.Log.Bytes)) > 0 && writes.TrueForAll(write => write.IsCompleted), "the writes");

        Assert.InRange(most, 10_000, 15_000);
        Assert.Equal(48_000, s.Do(1, Stat(file)).Attributes!.Size);
    }, seeds: 3);

    [Fact]
    public void The_log_outlives_its_server() => Run(InRanges, s =>
    {
        var client = Start(s);
        var file = Put(s, client, "/d/f", "kept");
        s.Cluster.Servers[0].Kill();

        Assert.Equal((Errno.Ok, "kept"), (Sync(s, client), s.Stored(file)));
    }, seeds: 5);

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void The_log_outlives_an_outage_in_which_its_own_client_looks_for_its_files(bool isBehindEdge) => Run(InRanges, s =>
    {
        var client = Start(s, isBehindEdge, Logging with { IsHard = true });
        var file = Put(s, client, "/d/f", "kept");
        s.CutFromServers(isBehindEdge ? s.Cluster.Edges[0].Name : client.Process.Machine);
        s.Cluster.Servers.ForEach(server => s.Network.Cut(client.Process.Machine, server.Name));
        s.World.RunFor(Lease * 10);
        var lookups = Enumerable.Range(0, 10).Select(i =>
        {
            s.World.RunFor(Lease / 3);
            return client.Send(Stat("/d"));
        }).ToList();
        s.Cluster.Heal();

        Assert.All(lookups, lookup => Assert.Equal(1, s.Reply(lookup).Attributes!.Size));
        Assert.Equal((Errno.Ok, "kept"), (Sync(s, client), s.Stored(file)));
    });

    [Fact]
    public void A_log_that_another_client_has_missed_is_lost_and_reported_once() => Run(InRanges, s =>
    {
        var client = Start(s);
        var directory = s.Do(client, Stat("/d")).Attributes!.Key;
        var open = s.Open(client, Put(s, client, "/d/f", "lost"));
        s.CutFromServers(client.Process.Machine);
        s.Do(1, Stat("/d/f"), Errno.ENOENT);
        s.Cluster.Heal();

        Assert.Equal([Errno.EIO, Errno.Ok], [s.On(client, open.SyncAsync), s.On(client, open.SyncAsync)]);
        Assert.Equal([Errno.EIO, Errno.Ok], [SyncDirectory(), SyncDirectory()]);
        Assert.Equal([Errno.EIO, Errno.Ok], [Sync(s, client), Sync(s, client)]);
        s.Do(client, Stat("/d/f"), Errno.ENOENT);

        Errno SyncDirectory() => s.On(client, abandoned => client.Cache.Syncs.SyncDirectoryAsync(directory, abandoned));
    }, seeds: 5);

    [Theory]
    [InlineData("/d/target")]
    [InlineData("/target")]
    public void A_file_whose_writes_were_lost_is_not_renamed_over_another(string target) => Run(InRanges, s =>
    {
        var client = Start(s);
        var (old, fresh) = (Put(s, client, target, "old"), Put(s, client, "/d/new", ""));
        Assert.Equal(Errno.Ok, Sync(s, client));
        s.Write(client, fresh, "new");
        s.CutFromServers(client.Process.Machine);
        s.Do(1, Stat(fresh));
        var rename = client.Send(Rename("/d/new", target));
        s.World.RunFor(Lease);
        s.Cluster.Heal();

        Assert.Equal((Errno.EIO, old), (s.Reply(rename).Errno, s.Do(1, Stat(target)).Attributes!.Key));
    }, seeds: 5);

    [Fact]
    public void A_full_store_is_reported_by_the_next_sync() => Run(InRanges, s =>
    {
        var client = Start(s);
        Put(s, client, "/d/f", "no room");
        s.Network.Weather = new Weather { StoreFullChance = 1 };
        Assert.Equal(Errno.ENOSPC, Sync(s, client));
        s.Cluster.Heal();
        Assert.Equal("", List(s, client, "/d"));
    }, seeds: 3);

    [Fact]
    public void Behind_a_close_to_open_edge_or_on_an_old_server_nothing_is_logged()
    {
        Run(InRanges, s => AssertNotLogged(s, s.CloseToOpenClient(s.Cluster.AddEdge(new() { Ttl = Lease }), Logging)), seeds: 1);
        Run(InRanges with { OldChance = 1 }, s => AssertNotLogged(s, s.Caching(Logging)), seeds: 1);

        static void AssertNotLogged(Scenario s, SimClient client)
        {
            var file = Put(s, client, "/f", "held");
            Assert.Equal((0, true), (client.Log.Count, s.Cluster.History.Now.Inodes.ContainsKey(file)));
            Assert.Equal((Errno.Ok, "held"), (Sync(s, client), s.Stored(file)));
        }
    }

    [Fact]
    public void A_log_that_would_damage_the_tree_is_refused() => Run(InRanges, s =>
    {
        var (client, other) = (Start(s), s.Create("/d/other"));
        s.Do(client, new MkDir("/d/full"));
        s.Do(client, new Create("/d/full/f"));
        Assert.Equal(Errno.Ok, Sync(s, client));
        var (d, full) = (Held("/d"), Held("/d/full"));
        (Errno Refusal, ApplyLog Log)[] logs =
        [
            (Errno.ENOLCK, new([d with { Grant = d.Grant + 1 }], [new(Chown(d.Key, 1), long.MaxValue / 4)])),
            Invalid(new Unlink(In("other"))),
            Invalid(new RmDir(In("full"))),
            Invalid(new Unlink(In("full"))),
            Invalid(new Create(In("full")), made: new(other.Ino + 20, 1)),
            Invalid(new Create(In("used")), made: other with { Generation = 2 }),
            Invalid(new Create(In("unreserved")), made: new(1 << 30, 1)),
            Invalid(new Create(In("a/b")), made: new(other.Ino + 20, 1)),
            Invalid(Protocol.Write.At(d.Key, 0, new byte[5])),
            Invalid(Protocol.Write.At(d.Key, long.MaxValue - 10, new byte[5])),
            Invalid(new ApplyLog([d], [])),
        ];
        Assert.All(logs.Index(), log => Assert.Equal(
            log.Item.Refusal, s.Reply(s.Clients[0].Send((log.Item.Log with { Id = new(1, log.Index + 1, 1) }).ToRequest())).Errno));

        Holding Held(string path) => client.Cache.Inodes.Find(s.Do(client, Stat(path)).Attributes!.Key)!.OwnLocks[0];
        WalkCursor In(string name) => new(d.Key, Encoding.UTF8.GetBytes(name));
        (Errno, ApplyLog) Invalid(Operation change, InodeKey made = default) =>
            (Errno.EINVAL, new([.. new[] { d, full }.OrderBy(grant => grant.Key)], [new(change, long.MaxValue / 4, made)]));
    }, seeds: 1);

    /// <summary>Makes <c>/d</c> on the first server, and a client that has its lock and keys already.</summary>
    private static SimClient Start(Scenario s, bool isBehindEdge = false, CacheOptions? options = null)
    {
        s.Make(0, "/d/");
        var client = s.Caching(options ?? Logging, isBehindEdge ? s.Cluster.AddEdge(new()).Address : null);
        s.Do(client, new MkDir("/d/first"));
        s.Do(client, new RmDir("/d/first"));
        Assert.Equal((Errno.Ok, 2), (Sync(s, client), client.Log.Count));
        return client;
    }

    private static InodeKey Put(Scenario s, SimClient client, string path, string text)
    {
        var file = s.Do(client, new Create(path)).Attributes!.Key;
        if (text != "")
        {
            s.Write(client, file, text);
        }

        return file;
    }

    private static Errno Sync(Scenario s, SimClient client) => s.On(client, client.Cache.Syncs.SyncAllAsync);

    private static string List(Scenario s, SimClient client, string path) =>
        string.Join(' ', s.Do(client, new ReadDir(path)).Entries.Select(entry => Encoding.UTF8.GetString(entry.Name.Span)));
}
