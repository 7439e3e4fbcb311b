using System.Diagnostics;

namespace Bwmms.Benchmarks;

/// <summary>
/// Debian's CephFS on loopback: a monitor, an OSD and a metadata server. The OSD keeps one copy of each object, in memory, so nothing that
/// CephFS writes waits for a disk. It needs root.
/// </summary>
internal sealed class CephFs : IDisposable
{
    private static readonly TimeSpan StartTimeout = TimeSpan.FromMinutes(2);

    private readonly List<Process> _daemons = [];
    private readonly Scratch _scratch;
    private readonly string _settings;

    public CephFs(Scratch scratch)
    {
        string home = Directory.CreateDirectory(Path.Join(scratch.Root, "ceph")).FullName, id = $"{Guid.NewGuid()}";
        string monitor = $"v2:127.0.0.1:{Service.FreePort()}";
        (_scratch, _settings) = (scratch, Path.Join(home, "ceph.conf"));
        File.WriteAllText(_settings, $"""
            [global]
            fsid = {id}
            mon_host = {monitor}
            public_addr = 127.0.0.1
            cluster_addr = 127.0.0.1
            auth_client_required = none
            auth_cluster_required = none
            auth_service_required = none
            ms_mon_client_mode = crc
            run_dir = {home}
            crash_dir = {home}
            log_file = {home}/$name.log
            mon_cluster_log_file = {home}/cluster.log
            mon_data = {Directory.CreateDirectory(Path.Join(home, "monitor")).FullName}
            mon_data_avail_crit = 1
            osd_data = {Directory.CreateDirectory(Path.Join(home, "osd")).FullName}
            osd_objectstore = memstore
            memstore_device_bytes = {8L << 30}
            osd_crush_chooseleaf_type = 0
            osd_pool_default_size = 1
            osd_pool_default_pg_autoscale_mode = off
            debug_client = 0/0
            debug_mds = 0/0
            debug_ms = 0/0
            debug_osd = 0/0

            """);
        try
        {
            Start(Path.Join(home, "monmap"), id, monitor);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    /// <summary>Its address is the directory.</summary>
    public Service Mount()
    {
        string directory = Directory.CreateDirectory(Path.Join(_scratch.Root, Path.GetRandomFileName())).FullName;
        var mount = new Service(Service.StartQuietly("ceph-fuse", "-c", _settings, "-f", directory), directory) { IsMount = true };
        Await(() => Service.IsMounted(directory), "mount");
        return mount;
    }

    public void Dispose() => _daemons.ForEach(daemon => new Service(daemon, "").Dispose());

    private static void Await(Func<bool> condition, string what)
    {
        if (!SpinWait.SpinUntil(condition, StartTimeout))
        {
            throw new IOException($"CephFS did not {what}");
        }
    }

    private void Start(string map, string id, string monitor)
    {
        Run("monmaptool", "--create", "--fsid", id, "--addv", "a", $"[{monitor}]", map);
        Run("ceph-mon", "-i", "a", "--mkfs", "--monmap", map);
        Serve("ceph-mon", "-i", "a", "--public-addr", monitor);

        // This call waits for the monitor.
        Run("ceph", "osd", "create");
        Run("ceph-osd", "-i", "0", "--mkfs");
        Serve("ceph-osd", "-i", "0");
        Array.ForEach(["metadata", "contents"], pool => Run("ceph", "osd", "pool", "create", pool, "8"));
        Run("ceph", "fs", "new", "tree", "metadata", "contents");
        Serve("ceph-mds", "-i", "a");
        Await(() => Run("ceph", "mds", "stat").Contains("up:active", StringComparison.Ordinal), "start");
    }

    private string Run(string program, params string[] args) => Service.OutputOf([program, "-c", _settings, .. args]);

    private void Serve(string program, params string[] args) => _daemons.Add(Service.StartQuietly(program, ["-c", _settings, "-f", .. args]));
}
