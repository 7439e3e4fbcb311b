using System.Diagnostics;

namespace Bwmms.Benchmarks;

/// <summary>
/// Everyday commands on one tree of small files, by one process. Each runs on a new mount, and its time ends when that mount's process has ended,
/// so it includes whatever makes the result durable.
/// </summary>
internal static class TreeComparisons
{
    private const int TarRounds = 3;
    private static readonly string[] Modes = ["call", "sync"];

    /// <summary>Each builds on those before it. $0 is the directory to work in, and $1 the one that has the archive and the repository.</summary>
    private static readonly (string Name, string Script)[] Commands =
    [
        ("tar x", """mkdir "$0/tree" && tar xf "$1/tree.tar" -C "$0/tree" """),
        ("git clone", """git clone -q "file://$1/tree.git" "$0/clone" """),
        ("git status", """git -C "$0/clone" status --short"""),
        ("find", """find "$0/tree" -ls"""),
        ("cp -a", """cp -a "$0/tree" "$0/copy" """),
        ("rm -rf", """rm -rf "$0/copy" """),
    ];

    private static string Tree => Environment.GetEnvironmentVariable("BWMMS_TREE") ?? "/usr/include";

    public static async Task RunAsync()
    {
        using var scratch = new Scratch();
        int files = Pack(scratch);
        Shell("""
            cd "$1" && git init -q --bare tree.git && export GIT_DIR=tree.git && git --work-tree "$0" add -Af
            git --work-tree "$0" -c user.name=bwmms -c user.email=bwmms@localhost -c gc.auto=0 commit -qm tree && git gc -q
            """, Tree, scratch);
        using var ceph = new CephFs(scratch);
        using var cluster = await Service.StartBwmmsAsync("up", "--data", scratch.Root);
        Func<Task<Service?>>[] sides =
        [
            .. Modes.Select(mode => (Func<Task<Service?>>)(async () => await Service.MountAsync(scratch, cluster.Address, "--durable", mode))),
            () => Task.FromResult<Service?>(ceph.Mount()),
            () => Task.FromResult<Service?>(null),
        ];
        foreach (var (name, script) in Commands)
        {
            var rates = Array.ConvertAll(sides, _ => new List<double>());
            for (int round = 0; round < (name == "tar x" ? TarRounds : 1); round++)
            {
                foreach (var (side, mount) in sides.Index())
                {
                    using var mounted = await mount();
                    rates[side].Add(files / Time(script, mounted, $"{side}.{round}", scratch).TotalSeconds);
                }
            }

            foreach (var (side, mode) in Modes.Index())
            {
                Race.Print($"Tree: {name}, --durable {mode}", "CephFS by FUSE", Race.Median(rates[side]), Race.Median(rates[^2]), "/s");
            }

            Race.Print($"Tree: {name}, on the local disk", "CephFS by FUSE", Race.Median(rates[^1]), Race.Median(rates[^2]), "/s");
        }
    }

    /// <summary>
    /// Unpacks the tree across the WAN, with and without an edge. Each run has a link and a server of its own. The two in the default mode only
    /// wait for round trips, for many minutes, so they run side by side.
    /// </summary>
    public static async Task AcrossWanAsync()
    {
        using var scratch = new Scratch();
        int files = Pack(scratch);
        double[] held = [await RateAsync("sync", hasEdge: false), await RateAsync("sync", hasEdge: true)];
        double[] usual = await Task.WhenAll(RateAsync("call", hasEdge: false), RateAsync("call", hasEdge: true));
        Race.Print("Tree: tar x across the WAN, --durable sync", "--durable call", held[0], usual[0], "/s");
        Race.Print("Tree: the same, behind an edge", "--durable call", held[1], usual[1], "/s");

        async Task<double> RateAsync(string mode, bool hasEdge)
        {
            // The server gives the link's address as its own, so that nobody finds a way round the link.
            string address = $"127.0.0.1:{Service.FreePort()}", data = Path.Join(scratch.Root, Path.GetRandomFileName());
            using var wan = new WanLink(address);
            using var server = await Service.StartBwmmsAsync("up", "--servers", "1", "--data", data, "--listen", address, "--advertise", wan.Address);
            using var edge = hasEdge ? await Service.StartEdgeAsync(scratch, wan.Address) : null;
            using var mount = await Service.MountAsync(scratch, edge?.Address ?? wan.Address, "--durable", mode);
            var watch = Stopwatch.StartNew();
            await Task.Run(() => Time(Commands[0].Script, mount, "wan", scratch));

            // The edge may still hold what was last written.
            edge?.Stop();
            return files / watch.Elapsed.TotalSeconds;
        }
    }

    /// <summary>Archives the tree, and returns how many files, directories and links it has.</summary>
    private static int Pack(Scratch scratch) => Shell("""tar cvf "$1/tree.tar" -C "$0" .""", Tree, scratch).Count('\n');

    /// <summary>With no mount it works on the local disk, whose caches stay warm, and ends with <c>syncfs</c>.</summary>
    private static TimeSpan Time(string script, Service? mount, string name, Scratch scratch)
    {
        string directory = Directory.CreateDirectory(Path.Join(mount?.Address ?? scratch.Root, name)).FullName;
        var watch = Stopwatch.StartNew();
        Shell(mount is null ? script + """ && sync -f "$0" """ : script, directory, scratch);
        mount?.Unmount();
        return watch.Elapsed;
    }

    private static string Shell(string script, string directory, Scratch scratch) => Service.OutputOf("sh", "-ec", script, directory, scratch.Root);
}
