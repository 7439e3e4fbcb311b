using System.Diagnostics;

namespace Bwmms.Benchmarks;

/// <summary>Debian's MooseFS 3: a master and a mount on loopback, with their default caches. It needs root.</summary>
internal sealed class MooseFs : IDisposable
{
    private readonly Process _master;
    private readonly Process _mount;

    public MooseFs(Scratch scratch)
    {
        var (data, port) = (Directory.CreateDirectory(Path.Join(scratch.Root, "moosefs")).FullName, Service.FreePort());
        Root = Directory.CreateDirectory(Path.Join(scratch.Root, "moosefs-mount")).FullName;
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
            MATOCL_LISTEN_PORT = {port}

            """);
        _master = Start("mfsmaster", "-f", "-c", Path.Join(data, "config"), "start");
        _mount = Start("mfsmount", Root, "-f", "-H", "127.0.0.1", "-P", $"{port}", "-o", "mfsdelayedinit");
        if (!SpinWait.SpinUntil(() => File.ReadAllText("/proc/mounts").Contains(Root, StringComparison.Ordinal), TimeSpan.FromSeconds(20)))
        {
            Dispose();
            throw new IOException("MooseFS did not mount");
        }
    }

    public string Root { get; }

    public void Dispose()
    {
        using var unmount = Start("umount", "-l", Root);
        unmount.WaitForExit();
        foreach (var process in (Process[])[_mount, _master])
        {
            process.Kill(entireProcessTree: true);
            process.WaitForExit(TimeSpan.FromSeconds(10));
            process.Dispose();
        }
    }

    private static Process Start(string program, params string[] args)
    {
        var process = Process.Start(new ProcessStartInfo(program, args) { RedirectStandardOutput = true, RedirectStandardError = true })!;
        process.BeginOutputReadLine();
        process.BeginErrorReadLine();
        return process;
    }
}
