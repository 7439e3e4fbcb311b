namespace Bwmms.Tests;

/// <summary>A balancer and three servers, each in its own process. The balancer is process 0.</summary>
internal sealed class ProcessCluster(int leaseSeconds) : IDisposable
{
    private readonly Scratch _scratch = new();

    public ServerProcess?[] Processes { get; } = new ServerProcess?[4];

    public string Store => "sqlite:" + _scratch["store.db"];

    public string[] Addresses => [.. Processes[1..].Select(server => server!.Address)];

    public Task StartAllAsync() => Task.WhenAll(Enumerable.Range(0, Processes.Length).Select(RestartAsync));

    public async Task RestartAsync(int index)
    {
        Processes[index]?.Dispose();
        Processes[index] = null;
        Processes[index] = await ServerProcess.StartAsync(index == 0 ? "balancer" : "mds", "--store", Store, "--lease", $"{leaseSeconds}s");
    }

    /// <summary>The length of the pause is the fault itself, and nothing is asserted about it.</summary>
    public async Task PauseAsync(int index, int leases)
    {
        Processes[index]!.Signal("STOP");
        await Task.Delay(TimeSpan.FromSeconds(leases * leaseSeconds));
        Processes[index]!.Signal("CONT");
    }

    public Task<Outcome> ToolAsync(params string[] args) => Tool.RunAsync([.. args, "--connect", string.Join(',', Addresses)]);

    public async Task FsckAsync() => Assert.StartsWith("clean", (await Tool.RunAsync("fsck", "--store", Store)).Succeeded().Out);

    public void Dispose()
    {
        Array.ForEach(Processes, process => process?.Dispose());
        _scratch.Dispose();
    }
}
