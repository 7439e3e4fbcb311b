using Bwmms.Client;
using Bwmms.Edge;
using Bwmms.Protocol;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

public class CloseToOpenScenarios
{
    private static readonly EdgeOptions CloseToOpen = new() { Ttl = Lease * 100 };
    private static readonly CacheOptions Off = Cache with { Bytes = 0 };

    [Fact]
    public void A_change_shows_at_the_next_open_or_after_the_TTL_and_a_close_stores() => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(1, "/f"), s.Cluster.AddEdge(new() { Ttl = Lease * 10 }));
        var client = s.CloseToOpenClient(edge);
        s.Write(s.Clients[0], file, "one");
        var open = s.Open(client, file);
        Assert.Equal("one", s.Read(client, file));

        var wan = SiteScenarios.WatchWan(s, edge);
        s.Write(s.Clients[0], file, "two");
        Assert.Equal(("one", 0), (s.Read(client, file), wan.Count));
        s.On(client, () => client.Cache.OpenFiles.OpenAsync(open.Cached.Attributes));
        Assert.Equal("two", s.Read(client, file));

        s.Write(s.Clients[0], file, "six");
        s.World.RunFor(Lease * 11);
        Assert.Equal("six", s.Read(client, file));

        s.Write(client, file, "ten");
        Assert.Equal((Errno.Ok, "ten"), (s.On(client, open.FlushAsync), s.Stored(file)));
        Assert.DoesNotContain(wan, message => message is LockRequest);
    });

    [Theory]
    [InlineData(FileMode.Create)]
    [InlineData(FileMode.Truncate)]
    public async Task An_open_empties_a_file_that_was_still_empty_when_the_edge_last_looked(FileMode mode)
    {
        await using var site = await TestSite.StartAsync(new() { Ttl = TimeSpan.FromHours(1) });
        await TestSite.PutAsync(site.Cluster.Client, "/f", size: 0);
        Assert.Equal(0, (await site.Client.StatAsync("/f")).Size);
        await TestSite.PutAsync(site.Cluster.Client, "/f", size: 10);

        await (await site.Client.OpenAsync("/f", mode)).DisposeAsync();

        Assert.Empty(await TestSite.ReadAsync(site.Cluster.Client, "/f"));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_name_exists_after_a_rename_onto_itself_that_shared_a_commit(bool isCached) => Run(Shape(servers: 1), s =>
    {
        var client = s.CloseToOpenClient(s.Cluster.AddEdge(CloseToOpen), isCached ? Cache : Off);
        s.Do(client, Stat("/f"), Errno.ENOENT);
        var file = s.Create("/f");

        List<Operation> changes = [.. "abc".Select(name => new Create($"/{name}")), Rename("/f", "/f")];
        Assert.All(changes.ConvertAll(change => client.Send(change)), call => Assert.Equal(Errno.Ok, s.Reply(call).Errno));

        Assert.Equal(file, s.Do(client, Stat("/f")).Attributes!.Key);
    });

    [Fact]
    public void A_close_waits_for_a_sync_that_is_under_way() => Run(Shape(servers: 1), s =>
    {
        var (file, edge) = (s.Make(0, "/f"), s.Cluster.AddEdge(CloseToOpen));
        var client = s.Caching(address: edge.Address);
        var (synced, closed) = (s.Open(client, file), s.Open(client, file));
        s.Write(client, file, "text");
        s.Network.Cut(edge.Name, "s0");
        s.World.After(Lease / 4, s.Network.MendAll);
        client.Do(() => synced.SyncAsync().AsTask());
        s.World.RunFor(Lease / 10);

        Assert.Equal((Errno.Ok, "text"), (s.On(client, closed.FlushAsync), s.Stored(file)));
    });

    [Fact]
    public void A_close_stores_even_when_the_client_has_gone_past_its_edge() => Run(Shape(servers: 1), s =>
    {
        var (file, edge) = (s.Make(0, "/f"), s.Cluster.AddEdge(CloseToOpen));
        var client = s.Caching(address: edge.Address);
        var open = s.Open(client, file);
        s.Write(client, file, "text");

        // One request is too slow at the edge, and is tried again at the server. The lock on the file stays at the edge.
        s.Network.Cut(edge.Name, "s0");
        s.Do(client, new StatFs("/"));
        s.Network.MendAll();
        s.World.RunFor(Lease / 10);

        Assert.Equal((Errno.Ok, "text"), (s.On(client, open.FlushAsync), s.Stored(file)));
    });

    [Fact]
    public void The_TTL_counts_from_the_question_however_slow_the_answer_is() => Run(Shape(servers: 1), s =>
    {
        var (file, edge) = (s.Make(0, "/f"), s.Cluster.AddEdge(new() { Ttl = Lease }));
        var site = s.Caching(Off, edge.Address);
        s.Network.Cut("s0", edge.Name);
        var slow = site.Send(Stat(file));
        s.World.RunFor(Lease / 100);
        s.Do(0, Chown(file, 7));
        s.World.RunFor(Lease * 0.4);
        s.Network.MendAll();
        Assert.Equal(0u, s.Reply(slow).Attributes!.Uid);

        s.World.RunFor(Lease * 0.7);
        Assert.Equal(7u, s.Do(site, Stat(file)).Attributes!.Uid);
    });

    [Fact]
    public void A_chown_of_a_file_that_has_grown_elsewhere_does_not_end_the_edge() => Run(Shape(), s =>
    {
        var (file, site) = (s.Make(0, "/f"), s.Caching(Off, s.Cluster.AddEdge(CloseToOpen).Address));
        s.Write(s.Clients[0], file, "old");
        Assert.Equal("old", s.Read(site, file));
        s.Write(s.Clients[0], file, "much longer");
        s.Do(site, Chown(file, 7));
        Assert.Equal("much longer", s.Read(site, file));
    });

    [Fact]
    public void An_open_sees_what_was_closed_elsewhere_after_a_chown() => Run(Shape(), s =>
    {
        var (file, site) = (s.Make(0, "/f"), s.Caching(Off, s.Cluster.AddEdge(CloseToOpen).Address));
        s.Write(s.Clients[0], file, "old");
        Assert.Equal("old", s.Read(site, file));
        s.Write(s.Clients[0], file, "new");
        s.Do(site, Chown(file, 7));
        s.Open(site, file);
        Assert.Equal("new", s.Read(site, file));
    });

    [Theory]
    [InlineData("/f", false)]
    [InlineData("/d/", false)]
    [InlineData("/d/", true)]
    public void Extended_attributes_are_no_older_than_the_sites_own_chown(string path, bool hasCache) => Run(Shape(), s =>
    {
        var (inode, site) = (s.Make(0, path), s.Caching(hasCache ? Cache : Off, s.Cluster.AddEdge(CloseToOpen).Address));
        var (set, read) = (new SetXattr(inode, Name: default, Value: default), new GetXattrs(inode));
        s.Do(0, set with { Name = "user.a"u8.ToArray() });
        Assert.Single(s.Do(site, read).File.ExtendedAttributes);
        s.Do(0, set with { Name = "user.b"u8.ToArray() });
        s.Do(site, Chown(inode, 7));
        Assert.Equal(2, s.Do(site, read).File.ExtendedAttributes.Count);
    });

    [Fact]
    public void A_client_sees_its_own_change_by_path() => Run(Shape(), s =>
    {
        var (_, site) = (s.Make(0, "/d/"), s.Caching(Off, s.Cluster.AddEdge(CloseToOpen).Address));
        s.Do(site, Stat("/d/f"), Errno.ENOENT);
        s.Do(site, new Create("/d/f"));
        s.Do(site, Stat("/d/f"));
    });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_client_sees_its_own_change_when_the_edge_above_has_no_lock(bool caches) => Run(Shape(), s =>
    {
        var above = s.Cluster.AddEdge(new() { Cache = Cache with { InodeBytes = 0 } });
        var (directory, edge) = (s.Make(0, "/d/"), s.Cluster.AddEdge(CloseToOpen with { Connect = [above.Address] }));
        var site = s.Caching(caches ? Cache : Off, edge.Address);
        s.Do(site, Stat(new(directory, "f")), Errno.ENOENT);
        s.Do(site, new Create(new(directory, "f"u8.ToArray())));
        s.Do(site, Stat(new(directory, "f")));
    }, seeds: 5);

    [Fact]
    public void A_client_sees_its_own_create_that_crossed_a_listing() => Run(Shape(), s =>
    {
        var (directory, edge) = (s.Make(0, "/d/"), s.Cluster.AddEdge(CloseToOpen));
        var site = s.Caching(Off, edge.Address);
        var listing = site.Send(new ReadDir(directory));
        s.Do(site, new Create(new WalkCursor(directory, "f"u8.ToArray())));
        s.End(listing);
        s.Do(site, new Stat(new WalkCursor(directory, "f"u8.ToArray())));
    }, seeds: 10);

    [Fact]
    public void A_stat_by_path_sees_a_held_write_while_the_edge_cannot_cache_the_directory() => Run(Shape(), s =>
    {
        var (directory, file, edge) = (s.Make(0, "/d/"), s.Make(0, "/d/f"), s.Cluster.AddEdge(CloseToOpen));
        var (writer, reader) = (s.Caching(Cache, edge.Address), s.Caching(Off, edge.Address));
        s.Write(writer, file, "text");

        var create = reader.Send(new Create(new(directory, "g"u8.ToArray())));
        Assert.Equal(4, s.Do(reader, Stat(new(directory, "f"))).Attributes!.Size);
        s.End(create);
    });

    /// <summary>With no text, the link would lead to its own directory, and a path through it to the root.</summary>
    [Theory]
    [InlineData("/d/link")]
    [InlineData("/d/link/f")]
    public void A_link_that_goes_while_the_edge_reads_its_text_leads_nowhere(string path) => Run(Shape(servers: 1), s =>
    {
        var (_, _, edge) = (s.Create("/d/"), s.Create("/f"), s.Cluster.AddEdge(CloseToOpen));
        var (link, site) = (s.Do(0, new Symlink("/d/link", "missing"u8.ToArray())).Attributes!.Key, s.CloseToOpenClient(edge, Off));
        s.Do(site, Stat("/d/link"));
        var asked = new TaskCompletionSource();
        s.Network.Sending += delivery =>
        {
            if (delivery.Message is FsRequest { Operation: OpCode.ReadLink } && asked.TrySetResult())
            {
                s.Network.Cut(edge.Name, "s0");
            }
        };

        // While the link is being changed, the edge does not believe the text that it has cached.
        site.Send(Chown(link, 7));
        var stat = site.Send(new Stat(path) { FollowsLink = true });
        s.Await(asked.Task);
        s.Do(0, new Unlink("/d/link"));
        s.Network.MendAll();

        Assert.Equal(Errno.ENOENT, s.Reply(stat).Errno);
    });

    [Fact]
    public void An_open_file_outlives_its_name() => Run(Shape(), s =>
    {
        var (file, site) = (s.Make(0, "/f"), s.Caching(Cache, s.Cluster.AddEdge(CloseToOpen).Address));
        s.Write(s.Clients[0], file, "text");
        s.World.RunFor(Lease);
        s.Open(site, file);
        s.Do(site, Stat(file));
        s.Do(0, new Unlink("/f"));
        s.World.RunFor(Lease * 20);
        Assert.Equal("text", s.Read(site, file));
    });

    [Theory]
    [InlineData("same", "Same")]
    [InlineData("else", "Slse")]
    public void What_the_site_has_written_stays_cached_unless_others_have_written_too(string stored, string read) => Run(Shape(), s =>
    {
        var (file, edge) = (s.Make(0, "/f"), s.Cluster.AddEdge(CloseToOpen));
        var site = s.Caching(Cache, edge.Address);
        s.Write(s.Clients[0], file, "same");
        var open = s.Open(site, file);
        s.Read(site, file);
        s.Write(site, file, "S");
        _ = stored == "same" ? null : s.Do(0, Write.At(file, 0, "else"u8.ToArray()));
        s.On(site, open.FlushAsync);
        s.Open(site, file);
        Assert.Equal((read, stored == "same" ? 4 : 8), (s.Read(site, file), edge.Edge!.Tiers.Wan.FetchedBytes));
    });

    /// <summary>The oracle demands that no answer is stale, which here only the site's own changes could make one.</summary>
    [Theory]
    [InlineData(1)]
    [InlineData(3)]
    public void A_site_that_is_alone_always_sees_its_own_changes(int edges) => Run(Shape(), s =>
    {
        var first = s.Cluster.AddEdge(CloseToOpen);
        Enumerable.Range(1, edges - 1).ToList().ForEach(_ => s.Cluster.AddEdge(CloseToOpen with { Join = [first.Address] }));
        s.World.RunFor(Lease * 2);
        var clients = s.Cluster.Edges.SelectMany(edge => (CacheOptions[])[Off, Cache], (edge, cache) => s.Caching(cache, edge.Address)).ToList();
        string[] paths = ["/a", "/b", "/a/a", "/a/b", "/b/a", "/b/b"];
        for (int step = 0; step < 100; step++)
        {
            var (path, other) = (s.World.Pick(paths), s.World.Pick(paths));
            s.Reply(s.World.Pick(clients).Send(s.World.Pick<Operation>(
            [
                Stat(path), Stat(path), new ReadDir(path), Chown(path, (uint)step), Rename(path, other), new Link(path, other),
                s.World.Pick<Operation>([new MkDir(path), new Create(path)]),
                s.World.Pick<Operation>([new RmDir(path), new Unlink(path)]),
            ])));
        }
    });
}
