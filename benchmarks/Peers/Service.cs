using System.Diagnostics;
using System.Net;
using System.Net.Sockets;

namespace Bwmms.Benchmarks;

/// <summary>A temporary directory for one comparison.</summary>
internal sealed class Scratch : IDisposable
{
    public string Root { get; } = Directory.CreateTempSubdirectory("bwmms-bench-").FullName;

    public string StoreUrl => Storage.StoreUrl.ForSqlite(Path.Join(Root, "store.db"));

    public void Dispose() => Directory.Delete(Root, recursive: true);
}

/// <summary>A server on loopback, in a process that ends when this is disposed.</summary>
internal sealed class Service(Process process, string address) : IDisposable
{
    public static readonly string Tool = Path.Join(AppContext.BaseDirectory, "bwmms.dll");

    public string Address => address;

    public bool IsMount { get; set; }

    public TimeSpan ProcessorTime
    {
        get
        {
            process.Refresh();
            return process.TotalProcessorTime;
        }
    }

    public static int FreePort()
    {
        using var probe = new TcpListener(IPAddress.Loopback, 0);
        probe.Start();
        return ((IPEndPoint)probe.LocalEndpoint).Port;
    }

    /// <summary>Runs a command to its end.</summary>
    public static void Run(params string[] command)
    {
        // The SDK's compiler server blocks where a socket completes, so a build that inherits this setting can hang.
        var start = new ProcessStartInfo(command[0], command[1..]) { WorkingDirectory = "/" };
        start.Environment.Remove(Cli.Program.InlineCompletions);
        using var process = Process.Start(start)!;
        process.WaitForExit();
        if (process.ExitCode != 0)
        {
            throw new IOException($"failed: {string.Join(' ', command)}");
        }
    }

    /// <summary>Runs a command to its end, and returns its standard output.</summary>
    public static string OutputOf(params string[] command)
    {
        using var process = Process.Start(Redirected(command[0], command[1..]))!;
        var complaints = Task.Run(process.StandardError.ReadToEnd);
        string output = process.StandardOutput.ReadToEnd();
        process.WaitForExit();
        return process.ExitCode == 0 ? output : throw new IOException($"failed: {string.Join(' ', command)}: {complaints.Result}");
    }

    /// <summary>Starts a process whose output is of no interest.</summary>
    public static Process StartQuietly(string program, params string[] args)
    {
        var process = Process.Start(Redirected(program, args))!;
        process.BeginOutputReadLine();
        process.BeginErrorReadLine();
        return process;
    }

    public static bool IsMounted(string directory) => File.ReadAllText("/proc/mounts").Contains(directory, StringComparison.Ordinal);

    public static Task<Service> StartBwmmsAsync(params string[] args) => StartToolAsync(Tool, args);

    /// <summary><paramref name="tool"/> is the <c>bwmms.dll</c> of any build.</summary>
    public static Task<Service> StartToolAsync(string tool, params string[] args) =>
        StartAsync("dotnet", [tool, .. args], "listening on ", line => line.Split(' ')[^1]);

    public static Task<Service> StartEdgeAsync(Scratch scratch, string server, params string[] flags) =>
        StartBwmmsAsync(["edge", "--connect", server, "--cache-dir", Path.Join(scratch.Root, Path.GetRandomFileName()), .. flags]);

    /// <summary>Its address is the directory.</summary>
    public static async Task<Service> MountAsync(Scratch scratch, string server, params string[] flags)
    {
        string directory = Directory.CreateDirectory(Path.Join(scratch.Root, Path.GetRandomFileName())).FullName;
        var mount = await StartAsync("dotnet", [Tool, "mount", directory, "--connect", server, .. flags], "mounted on ", _ => directory);
        mount.IsMount = true;
        return mount;
    }

    /// <summary>Returns once it has printed a line that holds <paramref name="ready"/>.</summary>
    public static async Task<Service> StartAsync(string program, string[] args, string ready, Func<string, string> addressIn)
    {
        var process = Process.Start(Redirected(program, args))!;
        var log = process.StandardError.ReadToEndAsync();
        while (await process.StandardOutput.ReadLineAsync() is { } line)
        {
            if (line.Contains(ready, StringComparison.Ordinal))
            {
                _ = process.StandardOutput.ReadToEndAsync();

                // This is the thread that completes all sockets and pipes, and the caller may block.
                await Task.Yield();
                return new Service(process, addressIn(line));
            }
        }

        throw new IOException($"{program} did not start: {await log}");
    }

    public static Socket Connect(string address)
    {
        var socket = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
        socket.Connect(IPEndPoint.Parse(address));
        return socket;
    }

    /// <summary>Unmounts, and waits until the mount's process has stored all that it held, and has ended.</summary>
    public void Unmount()
    {
        Run("fusermount3", "-u", address);
        IsMount = false;
        AwaitCleanExit();
    }

    /// <summary>Sends SIGTERM, and waits until the process has stored all that it held, and has ended.</summary>
    public void Stop()
    {
        Run("sh", "-c", $"kill {process.Id}");
        AwaitCleanExit();
    }

    public void Dispose()
    {
        if (IsMount)
        {
            Run("fusermount3", "-uz", address);
            process.WaitForExit(TimeSpan.FromSeconds(10));
        }

        process.Kill(entireProcessTree: true);
        process.WaitForExit();
        process.Dispose();
    }

    private static ProcessStartInfo Redirected(string program, string[] args) =>
        new(program, args) { RedirectStandardOutput = true, RedirectStandardError = true };

    private void AwaitCleanExit()
    {
        process.WaitForExit();
        if (process.ExitCode != 0)
        {
            throw new IOException($"the process that serves {address} has failed");
        }
    }
}
