using System.Diagnostics;

namespace Bwmms.Benchmarks;

/// <summary>Debian's MooseFS 3: a master and its mounts, on loopback. It needs root.</summary>
internal sealed class MooseFs : IDisposable
{
    private readonly Process _master;
    private readonly List<(string Root, Process Process)> _mounts = [];
    private readonly Scratch _scratch;
    private readonly int _port = Service.FreePort();

    public MooseFs(Scratch scratch)
    {
        _scratch = scratch;
        string data = Directory.CreateDirectory(Path.Join(scratch.Root, "moosefs")).FullName;
        File.WriteAllText(Path.Join(data, "metadata.mfs"), "MFSM NEW");
        File.WriteAllText(Path.Join(data, "exports"), "127.0.0.1 / rw,alldirs,admin,maproot=0:0\n");
        File.WriteAllText(Path.Join(data, "config"), $"""
            WORKING_USER = root
            WORKING_GROUP = root
            DATA_PATH = {data}
            EXPORTS_FILENAME = {data}/exports
            MATOML_LISTEN_HOST = 127.0.0.1
            MATOML_LISTEN_PORT = {Service.FreePort()}
            MATOCS_LISTEN_HOST = 127.0.0.1
            MATOCS_LISTEN_PORT = {Service.FreePort()}
            MATOCL_LISTEN_HOST = 127.0.0.1
            MATOCL_LISTEN_PORT = {_port}

            """);
        _master = Service.StartQuietly("mfsmaster", "-f", "-c", Path.Join(data, "config"), "start");
    }

    /// <summary>
    /// By default a mount caches attributes and directories' names for a second, but no file's name, so each stat asks the master.
    /// The others cache those names too, and names that are absent: for the same second, and for longer than a round lasts.
    /// </summary>
    public static IReadOnlyList<(string Name, string Options)> Setups { get; } =
        [("MooseFS, default caches", ""), ("MooseFS, caches of 1 s", Caches(seconds: 1)), ("MooseFS, caches of 60 s", Caches(seconds: 60))];

    /// <summary>Returns its directory.</summary>
    public string Mount(string options)
    {
        string root = Directory.CreateDirectory(Path.Join(_scratch.Root, Path.GetRandomFileName())).FullName;
        _mounts.Add((root, Service.StartQuietly("mfsmount", root, "-f", "-H", "127.0.0.1", "-P", $"{_port}", "-o", "mfsdelayedinit" + options)));
        return SpinWait.SpinUntil(() => Service.IsMounted(root), TimeSpan.FromSeconds(20))
            ? root
            : throw new IOException("MooseFS did not mount");
    }

    public void Dispose()
    {
        foreach (var (root, _) in _mounts)
        {
            using var unmount = Service.StartQuietly("umount", "-l", root);
            unmount.WaitForExit();
        }

        foreach (var process in _mounts.Select(mount => mount.Process).Append(_master))
        {
            process.Kill(entireProcessTree: true);
            process.WaitForExit(TimeSpan.FromSeconds(10));
            process.Dispose();
        }
    }

    private static string Caches(int seconds) =>
        $",mfsattrcacheto={seconds},mfsentrycacheto={seconds},mfsdirentrycacheto={seconds},mfsnegentrycacheto={seconds}";
}
