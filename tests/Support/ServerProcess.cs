using System.Diagnostics;

namespace Bwmms.Tests;

/// <summary><c>bwmms</c> serving in a process of its own, which is killed when this is disposed.</summary>
internal sealed class ServerProcess : IDisposable
{
    private const string Banner = "listening on ";

    private readonly Process _process;

    private ServerProcess(Process process) => _process = process;

    public string Address { get; private set; } = "";

    public static async Task<ServerProcess> StartAsync(params string[] args)
    {
        var start = new ProcessStartInfo("dotnet", [Path.Join(AppContext.BaseDirectory, "bwmms.dll"), .. args])
        {
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };
        var server = new ServerProcess(Process.Start(start)!);
        try
        {
            var log = server._process.StandardError.ReadToEndAsync();
            string? line = await server._process.StandardOutput.ReadLineAsync().WaitAsync(Eventually.Patience);
            Assert.StartsWith(Banner, line ?? await log);
            server.Address = line[Banner.Length..];
            return server;
        }
        catch
        {
            server.Dispose();
            throw;
        }
    }

    public void Signal(string name)
    {
        Assert.SkipWhen(OperatingSystem.IsWindows(), "needs POSIX signals");
        using var kill = Process.Start("sh", ["-c", $"kill -{name} {_process.Id}"]);
        kill.WaitForExit();
    }

    public async Task<int> ExitAsync()
    {
        await _process.WaitForExitAsync().WaitAsync(Eventually.Patience);
        return _process.ExitCode;
    }

    public void Kill()
    {
        _process.Kill();
        _process.WaitForExit();
    }

    public void Dispose()
    {
        Kill();
        _process.Dispose();
    }
}
