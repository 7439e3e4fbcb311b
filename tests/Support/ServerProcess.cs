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
        var server = new ServerProcess(Launch(args));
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

    /// <summary>For a command that ends by itself.</summary>
    public static async Task<string> OutputOfAsync(string[] args, byte[]? input = null)
    {
        using var tool = new ServerProcess(Launch(args));
        var (output, error) = (tool._process.StandardOutput.ReadToEndAsync(), tool._process.StandardError.ReadToEndAsync());
        await tool._process.StandardInput.BaseStream.WriteAsync(input);
        tool._process.StandardInput.Close();
        return new Outcome(await tool.ExitAsync(), await output, await error).Succeeded().Out;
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

    private static Process Launch(string[] args) => Process.Start(
        new ProcessStartInfo("dotnet", [Path.Join(AppContext.BaseDirectory, "bwmms.dll"), .. args])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        })!;
}
