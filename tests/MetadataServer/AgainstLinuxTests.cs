using Bwmms.BalancerServer;
using Bwmms.Client;
using Bwmms.MetadataServer;

namespace Bwmms.Tests;

/// <summary>The same random operations on a real directory and on four servers with tiny tables.</summary>
public class AgainstLinuxTests(ITestOutputHelper output)
{
    private const int Operations = 4000;

    [Theory]
    [InlineData(1, 0)]
    [InlineData(2, 1)]
    [InlineData(3, 2)]
    [InlineData(4, 3)]
    public async Task Every_result_and_the_final_tree_agree(int seed, int policy)
    {
        output.WriteLine($"seed {seed}");
        using var scratch = new Scratch();
        var linux = new LinuxDirectory(scratch.Root);
        Assert.SkipUnless(linux.IsUsable, "needs Linux 5.6 or later");
        linux.Chmod("", 0b111_101_101);
        await using var cluster = await TestCluster.StartAsync(
            4, new ServerOptions { Capacity = 16, CachedNames = 8, KeysPerReservation = 4 }, (PlacementPolicy)policy, grantSize: seed);

        var random = new Random(seed);
        HashSet<string> outcomes = [];
        for (int done = 0; done < Operations;)
        {
            var (path, other) = (RandomPath(random, linux), RandomPath(random, linux));
            if (linux.Escapes(path) && !linux.Escapes(path[..(path.LastIndexOf('/') + 1)]) && !path.EndsWith('.'))
            {
                // A link that leads out of the directory would make its name useless for the rest of the run.
                Assert.Equal(0, linux.Unlink(path));
                await cluster.Client.UnlinkAsync(path);
            }
            else if (!linux.Escapes(path) && !linux.Escapes(other))
            {
                var (name, expected, actual) = Run(random, linux, cluster.Clients[random.Next(4)], path, other);
                string got = await Refusal.OfAsync(actual) is not Errno.Ok and var errno ? errno.ToString() : await actual;
                expected = name == "rename" && expected == "ENOTEMPTY" && IsFileWithSlash(linux, path, other) ? "ENOTDIR" : expected;
                Assert.True(expected == got, $"seed {seed}, operation {done}: {name} {path} {other}: Linux {expected}, BWMMS {got}");
                outcomes.Add(expected.StartsWith('E') ? expected : name);
                done++;
            }
        }

        Assert.Equal(Tree(linux, "", []), await TreeAsync(cluster.Client, "", []));
        Assert.Superset(
            new HashSet<string>("rename link unlink rmdir readlink ENOTEMPTY EINVAL EISDIR ENOTDIR EBUSY EPERM ENAMETOOLONG".Split(' ')), outcomes);
        Assert.True(await Cli.Supervision.ReadAsync(cluster.Local.Balancer.Node, () => cluster.Local.Balancer.Leadership!.Table.Migrations) > 0);
    }

    /// <summary>Where a rename's target is also an ancestor, two errors apply. Linux 6.18 gives ENOTDIR, as we do, and 7.3 ENOTEMPTY.</summary>
    private static bool IsFileWithSlash(LinuxDirectory linux, string from, string to) =>
        (from.EndsWith('/') || to.EndsWith('/')) && !Describe(linux.Stat(from.TrimEnd('/'), false)).StartsWith("Directory", StringComparison.Ordinal);

    /// <summary>Mostly along names that exist, so that the tree grows deep, with odd components mixed in.</summary>
    private static string RandomPath(Random random, LinuxDirectory linux)
    {
        string path = "";
        do
        {
            path += (path.Length == 0 ? "" : random.Next(30) == 0 ? "//" : "/") + random.Next(60) switch
            {
                0 or 1 => ".",
                2 or 3 => "..",
                4 => new string('n', 255 + random.Next(2)),
                var pick => "abcd"[pick % 4].ToString(),
            };
        }
        while (!linux.Escapes(path) && random.Next(100) < (linux.List(path).Errno == 0 ? 70 : 5));

        return random.Next(15) == 0 ? path + "/" : path;
    }

    private static (string Name, string Expected, Task<string> Actual) Run(
        Random random, LinuxDirectory linux, BwmmsClient client, string path, string other)
    {
        bool flag = random.Next(4) > 0;
        uint mode = 0b111_000_000 | (uint)random.Next(64);
        string text = flag ? new[] { "a", "b", "c/", "..", "../a", "d/a", "." }[random.Next(7)] : other;
        return random.Next(20) switch
        {
            0 or 1 => ("stat", Describe(linux.Stat(path, flag)), DescribeAsync(client.StatAsync(path, flag))),
            2 => ("readdir", Describe(linux.List(path), names => string.Join(' ', names)), ListAsync(client, path)),
            3 => ("readlink", Describe(linux.ReadLink(path), found => found), client.ReadLinkAsync(path)),
            4 => Plain("chmod", linux.Chmod(path, mode), client.SetAttributesAsync(path, new() { Mode = mode })),
            5 => Plain("truncate", linux.Truncate(path, mode), client.SetAttributesAsync(path, new() { Size = mode })),
            6 or 7 => Plain("create", linux.Create(path), client.CreateAsync(path)),
            8 or 9 or 10 => Plain("mkdir", linux.MakeDirectory(path), client.MakeDirectoryAsync(path)),
            11 => Plain("symlink", linux.Symlink(text, path), client.SymlinkAsync(text, path)),
            12 => Plain("link", linux.Link(path, other), client.LinkAsync(path, other)),
            13 or 14 => Plain("unlink", linux.Unlink(path), client.UnlinkAsync(path)),
            15 => Plain("rmdir", linux.RemoveDirectory(path), client.RemoveDirectoryAsync(path)),
            _ => Plain("rename", linux.Rename(path, other, flag), client.RenameAsync(path, other, flag)),
        };
    }

    private static (string, string, Task<string>) Plain(string name, int errno, Task call)
    {
        return (name, ((Errno)errno).ToString(), OkAsync());

        async Task<string> OkAsync()
        {
            await call;
            return nameof(Errno.Ok);
        }
    }

    private static string Describe<T>((int Errno, T Value) result, Func<T, string> show) =>
        result.Errno == 0 ? show(result.Value) : ((Errno)result.Errno).ToString();

    private static string Describe((int Errno, ulong Ino, uint Mode, uint Links, long Size) found) =>
        found.Errno == 0 ? Describe((InodeKind)(found.Mode >> 12), found.Mode & 0xFFF, found.Links, found.Size) : ((Errno)found.Errno).ToString();

    // What a directory's size and link count mean differs between Linux's own file systems.
    private static string Describe(InodeKind kind, uint mode, uint links, long size) =>
        kind == InodeKind.Directory ? $"{kind} {mode}" : $"{kind} {mode} {links} {size}";

    private static async Task<string> DescribeAsync(Task<InodeAttributes> call)
    {
        var found = await call;
        return Describe(found.Kind, found.Mode, found.LinkCount, found.Size);
    }

    private static async Task<string> ListAsync(BwmmsClient client, string path) =>
        string.Join(' ', await client.ReadDirectoryAsync(path).Select(entry => entry.Name).ToListAsync());

    /// <summary>Inodes are numbered in order of first sight, so that the lines also show which names share one.</summary>
    private static List<string> Tree(LinuxDirectory linux, string path, Dictionary<ulong, int> numbers)
    {
        var found = linux.Stat(path, follow: false);
        numbers.TryAdd(found.Ino, numbers.Count);
        string[] names = (InodeKind)(found.Mode >> 12) == InodeKind.Directory ? linux.List(path).Names : [];
        return [$"{path} {numbers[found.Ino]} {Describe(found)} {linux.ReadLink(path).Text}",
            .. names.SelectMany(name => Tree(linux, $"{path}/{name}", numbers))];
    }

    private static async Task<List<string>> TreeAsync(BwmmsClient client, string path, Dictionary<ulong, int> numbers)
    {
        var stat = client.StatAsync("/" + path);
        var found = await stat;
        numbers.TryAdd(found.Key.Ino, numbers.Count);
        string text = found.Kind == InodeKind.Symlink ? await client.ReadLinkAsync(path) : "";
        List<string> lines = [$"{path} {numbers[found.Key.Ino]} {await DescribeAsync(stat)} {text}"];
        foreach (var entry in found.Kind == InodeKind.Directory ? await client.ReadDirectoryAsync(found.Key).ToListAsync() : [])
        {
            lines.AddRange(await TreeAsync(client, $"{path}/{entry.Name}", numbers));
        }

        return lines;
    }
}
