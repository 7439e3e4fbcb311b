using System.Diagnostics;

namespace Bwmms.Tests;

/// <summary><c>bwmms</c> serving in a process of its own, which is killed when this is disposed.</summary>
internal sealed class ServerProcess : IDisposable
{
    private const string Banner = "listening on ";

    private readonly Process _process;
    private readonly System.Collections.Concurrent.ConcurrentQueue<string> _logged = new();

    private ServerProcess(Process process) => _process = process;

    public string Address { get; private set; } = "";

    public int Id => _process.Id;

    public Task<string> Log { get; private set; }

    /// <summary>The whole lines that the process has logged until now.</summary>
    public string LogSoFar => string.Concat(_logged);

    public static string[] Command(params string[] args) => ["dotnet", Path.Join(AppContext.BaseDirectory, "bwmms.dll"), .. args];

    public static Task<ServerProcess> StartAsync(params string[] args) => RunAsync(Command(args));

    public static async Task<ServerProcess> RunAsync(string[] command, string banner = Banner)
    {
        var server = new ServerProcess(Launch(command));
        try
        {
            var log = server.Log = server.ReadLogAsync();
            string? line = await server._process.StandardOutput.ReadLineAsync().WaitAsync(Eventually.Timeout);
            Assert.StartsWith(banner, line ?? await log);
            server.Address = line[banner.Length..];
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
        using var tool = new ServerProcess(Launch(Command(args)));
        var (output, error) = (tool._process.StandardOutput.ReadToEndAsync(), tool._process.StandardError.ReadToEndAsync());
        await tool._process.StandardInput.BaseStream.WriteAsync(input);
        tool._process.StandardInput.Close();
        return new Outcome(await tool.ExitAsync(), await output, await error).Succeeded().Out;
    }

    /// <summary>The address on the line after the first.</summary>
    public async Task<string> UrlAsync() => (await _process.StandardOutput.ReadLineAsync())!.Split(' ')[^1];

    public void Signal(string name) => Programs.Signal(_process, name);

    public async Task<int> ExitAsync()
    {
        await _process.WaitForExitAsync().WaitAsync(Eventually.Timeout);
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

    private static Process Launch(string[] command) => Process.Start(
        new ProcessStartInfo(command[0], command[1..])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        })!;

    private async Task<string> ReadLogAsync()
    {
        for (var log = _process.StandardError; await log.ReadLineAsync() is { } line;)
        {
            _logged.Enqueue(line + "\n");
        }

        return LogSoFar;
    }
}
