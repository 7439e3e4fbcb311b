using Bwmms.Cli;
using Bwmms.Client;
using Bwmms.MetadataServer;
using Bwmms.Protocol;

namespace Bwmms.Tests;

/// <summary>What the comparison with Linux cannot reach from inside a directory: the root, absolute links, keys and limits.</summary>
public class NamespaceTests
{
    [Fact]
    public async Task The_root_cannot_be_made_moved_or_removed_and_is_its_own_parent()
    {
        await using var cluster = await TestCluster.StartAsync();
        var client = cluster.Client;
        Assert.Equal(InodeKey.Root, (await client.StatAsync("/../..")).Key);
        Assert.Equal(
            [Errno.EEXIST, Errno.EEXIST, Errno.EISDIR, Errno.EBUSY, Errno.EBUSY, Errno.ENOENT, Errno.ENOENT],
            await Task.WhenAll(new[]
            {
                client.MakeDirectoryAsync("/"), client.CreateAsync("//"), client.UnlinkAsync("/"), client.RemoveDirectoryAsync("/"),
                client.RenameAsync("/", "/x"), client.StatAsync(""), client.CreateAsync(InodeKey.Root),
            }.Select(Refusal.OfAsync)));
    }

    [Fact]
    public async Task Absolute_links_start_at_the_root_and_forty_is_the_most_in_one_path()
    {
        await using var cluster = await TestCluster.StartAsync();
        var directory = await cluster.Client.MakeDirectoryAsync("/d");
        var file = await cluster.Client.CreateAsync("/d/0");
        for (int i = 1; i <= 41; i++)
        {
            await cluster.Client.SymlinkAsync($"/d/{i - 1}", new Location(directory.Key, $"{i}"));
        }

        Assert.Equal(file, await cluster.Client.StatAsync("/d/40", followLink: true));
        Assert.Equal(Errno.ELOOP, await Refusal.OfAsync(cluster.Client.StatAsync("/d/41", followLink: true)));
    }

    [Fact]
    public async Task A_key_follows_its_inode_and_goes_stale_when_the_number_is_reused()
    {
        await using var cluster = await TestCluster.StartAsync(options: new ServerOptions { KeysPerReservation = 1 }, grantSize: 1);
        var old = (await cluster.Client.CreateAsync("/a")).Key;
        await cluster.Client.RenameAsync("/a", "/b");
        Assert.Equal(5u, (await cluster.Clients[1].SetAttributesAsync(old, new() { Uid = 5 })).Uid);
        Assert.Equal(Errno.ENOTDIR, await Refusal.OfAsync(cluster.Client.CreateAsync(new Location(old, "x"))));

        await cluster.Client.UnlinkAsync("/b");
        Assert.Equal(old with { Generation = 2 }, (await cluster.Client.CreateAsync("/c")).Key);
        Assert.Equal(Errno.ESTALE, await Refusal.OfAsync(cluster.Clients[2].StatAsync(old)));
        Assert.Equal(Errno.ESTALE, await Refusal.OfAsync(cluster.Clients[2].LinkAsync(old, "/d")));
    }

    [Fact]
    public async Task A_large_directory_is_listed_in_pages_and_never_cached_whole()
    {
        await using var cluster = await TestCluster.StartAsync(1, new ServerOptions { CachedNames = 100 });
        string[] names = [.. Enumerable.Range(0, 3000).Select(i => $"f{i:D4}")];
        await Task.WhenAll(names.Select(name => cluster.Client.CreateAsync(name)));

        Assert.Equal(names, await cluster.Client.ReadDirectoryAsync("/").Select(entry => entry.Name).ToArrayAsync());
        Assert.Equal(Errno.EEXIST, await Refusal.OfAsync(cluster.Client.CreateAsync(names[0])));
        var server = cluster.Local.Servers[0];
        Assert.InRange(await server.Node.ReadAsync(() => server.Current!.Names.Count), 1, 100);
    }

    [Fact]
    public async Task Of_racing_creates_of_one_name_exactly_one_wins()
    {
        await using var cluster = await TestCluster.StartAsync();
        var results = await Task.WhenAll(Enumerable.Range(0, 60).Select(i => Refusal.OfAsync(cluster.Clients[i % 3].CreateAsync("/x"))));
        Assert.Equal((1, 59), (results.Count(errno => errno == Errno.Ok), results.Count(errno => errno == Errno.EEXIST)));
    }

    [Fact]
    public async Task Paths_and_values_beyond_the_limits_are_refused()
    {
        await using var cluster = await TestCluster.StartAsync(1);
        var client = cluster.Client;
        Assert.Equal(
            [Errno.Ok, Errno.ENAMETOOLONG, Errno.ENAMETOOLONG, Errno.ENAMETOOLONG, Errno.ENOENT, Errno.EINVAL, Errno.EINVAL, Errno.EINVAL],
            await Task.WhenAll(new Task[]
            {
                client.StatAsync(new string('/', 4095)), client.StatAsync(new string('/', 4096)), client.StatAsync(new string('/', 3_000_000)),
                client.SymlinkAsync(new string('x', 4096), "/l"), client.SymlinkAsync("", "/l"), client.CreateAsync("/a\0b"),
                client.CreateAsync("/m", new() { Mode = 0x1000 }), client.CreateAsync("/s", new() { Size = -1 }),
            }.Select(Refusal.OfAsync)));
    }

    [Fact]
    public async Task A_change_that_is_sent_again_through_another_server_gets_its_first_result()
    {
        await using var cluster = await TestCluster.StartAsync();
        var create = new Create("/once") { Id = new ChangeId(77, 1, 1) };
        var first = await SendAsync(0, create);

        Assert.Equal(first.Attributes, (await SendAsync(1, create.AsRetry())).Attributes);
        Assert.Equal(Errno.EEXIST, (await SendAsync(2, create with { Id = new ChangeId(77, 2, 1) })).Errno);

        async Task<FsReply> SendAsync(int server, Operation request)
        {
            using var peer = await RawPeer.GreetAsync(cluster.Local.Addresses[server]);
            await peer.SendAsync(new Frame(FrameKind.Request, 1, 60_000, request.ToRequest()));
            return Assert.IsType<FsReply>((await peer.ReceiveAsync())?.Message);
        }
    }

    [Fact]
    public async Task A_fenced_server_joins_again_by_itself_and_the_change_happens_once()
    {
        await using var cluster = await TestCluster.StartAsync(1);
        await cluster.Client.MakeDirectoryAsync("/a");
        await cluster.Store.FenceAsync(term: 1, incarnation: 1);

        await cluster.Client.MakeDirectoryAsync("/b");
        Assert.Equal(2u, Assert.Single((await cluster.Store.ReadRosterAsync()).Members).Incarnation);
        Assert.Equal(2, (await cluster.Client.StatAsync("/")).Size);
    }
}
