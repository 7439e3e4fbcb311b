namespace Bwmms.Tests;

/// <summary>Another site replaces a file by rename, as editors and rsync do, while a close-to-open site has its name cached.</summary>
public sealed class ReplacedFileTests
{
    [Theory]
    [InlineData(0)]
    [InlineData(1 << 24)]
    public async Task The_next_open_has_the_new_contents_and_an_open_file_keeps_the_old(long cacheBytes)
    {
        await using var site = await TestSite.StartAsync(new() { Ttl = TimeSpan.FromHours(1) });
        await using var reader = await Client.BwmmsClient.ConnectAsync([site.Edge.Address], new() { CacheBytes = cacheBytes });
        byte[] first = await TestSite.PutAsync(site.Cluster.Client, "/f", size: 10), held = new byte[10];
        await using var open = await reader.OpenAsync("/f");

        for (int turn = 1; turn <= 3; turn++)
        {
            byte[] next = await TestSite.PutAsync(site.Cluster.Client, "/f.new", size: 10, seed: turn);
            await site.Cluster.Client.RenameAsync("/f.new", "/f");
            Assert.Equal(next, await TestSite.ReadAsync(reader, "/f"));
        }

        await open.ReadAtAsync(0, held);
        Assert.Equal(first, held);
    }

    [Fact]
    public async Task A_mount_looks_the_name_up_again_but_still_reopens_a_descriptor()
    {
        await OnTwoSitesAsync("""
            put('b/f', b'first'); first = os.open('a/f', os.O_RDONLY)
            for text in b'two', b'three', b'four!':
                put('b/f.new', text); os.rename('b/f.new', 'b/f'); same(get('a/f'), text)
                same(get(f'/proc/self/fd/{first}'), b'first')
            os.unlink('b/f'); fails('ENOENT', get, 'a/f')
            """);
    }

    /// <summary>The kernel looks a name up again only once, and then gives ESTALE to the program.</summary>
    [Fact]
    public async Task An_open_succeeds_although_the_file_is_replaced_again_during_the_second_lookup()
    {
        await OnTwoSitesAsync("""
            def replace(text): put('b/f.new', text); os.rename('b/f.new', 'b/f')
            replace(b'text'); put('b/g', b'old')
            if not os.fork():
                for turn in range(200): replace(b'text')
                os._exit(0)
            while not os.waitpid(-1, os.WNOHANG)[0]: same(get('a/f'), b'text')

            # A second try that finds no file must not count for the next open.
            same(get('a/g'), b'old'); replace(b'last'); same(get('a/f'), b'last')
            os.unlink('b/f'); fails('ENOENT', get, 'a/f')
            put('b/g.new', b'new'); os.rename('b/g.new', 'b/g'); same(get('a/g'), b'new')
            """);
    }

    /// <summary>Mount <c>a</c> is behind the edge, and <c>b</c> goes straight to the servers.</summary>
    private static async Task OnTwoSitesAsync(string python)
    {
        Mounts.Require("python3");
        await using var site = await TestSite.StartAsync(new() { Ttl = TimeSpan.FromHours(1) });
        await using var mounts = new Mounts();
        await mounts.AddAsync(site.Edge.Address);
        await mounts.AddAsync(site.Cluster.Address);
        await mounts.PythonAsync(python);
    }
}
