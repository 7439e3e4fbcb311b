using System.Diagnostics;
using System.Net;
using System.Net.Sockets;

namespace Bwmms.Tests;

/// <summary>Other programs that some tests need. Without one, the test is skipped.</summary>
internal static class Programs
{
    public static string Require(string name)
    {
        string? found = (Environment.GetEnvironmentVariable("PATH") ?? "").Split(Path.PathSeparator).Select(folder => Path.Join(folder, name))
            .FirstOrDefault(File.Exists);
        Assert.SkipWhen(found is null, $"needs {name}");
        return found;
    }

    public static int FreePort()
    {
        using var probe = new TcpListener(IPAddress.Loopback, 0);
        probe.Start();
        return ((IPEndPoint)probe.LocalEndpoint).Port;
    }

    public static void Signal(Process process, string name)
    {
        Assert.SkipWhen(OperatingSystem.IsWindows(), "needs POSIX signals");
        using var kill = Process.Start("sh", ["-c", $"kill -{name} {process.Id}"]);
        kill.WaitForExit();
    }

    public static void RequireRoot(string what) =>
        Assert.SkipUnless(OperatingSystem.IsLinux() && Environment.IsPrivilegedProcess, $"needs root on Linux, {what}");

    public static Task<Outcome> RunAsync(string directory, string[] command) => RunAsync(directory, command[0], command[1..]);

    public static Task<Outcome> RunAsync(string directory, string program, params string[] args) =>
        RunAsync(Eventually.Timeout, directory, program, args);

    public static async Task<Outcome> RunAsync(TimeSpan timeout, string directory, string program, params string[] args)
    {
        using var process = Process.Start(
            new ProcessStartInfo(program, args) { WorkingDirectory = directory, RedirectStandardOutput = true, RedirectStandardError = true })!;
        var (output, error) = (process.StandardOutput.ReadToEndAsync(), process.StandardError.ReadToEndAsync());
        try
        {
            await process.WaitForExitAsync().WaitAsync(timeout);
        }
        finally
        {
            process.Kill(entireProcessTree: true);
        }

        return new Outcome(process.ExitCode, await output, await error);
    }
}
