namespace Bwmms.Tests;

/// <summary>For tests whose scripts work on a new file system, through the mounts <c>a</c> and <c>b</c>. Both start with the first script.</summary>
public abstract class OnTwoMounts : IAsyncLifetime
{
    private TestCluster? _cluster;

    private protected Mounts Mounts { get; } = new();

    private protected TestCluster Cluster => _cluster!;

    public ValueTask InitializeAsync() => default;

    public async ValueTask DisposeAsync()
    {
        await Mounts.DisposeAsync();
        await (_cluster?.DisposeAsync() ?? default);
        GC.SuppressFinalize(this);
    }

    protected async Task RunAsync(string script, params string[] programs)
    {
        await StartAsync(programs);
        await Mounts.RunAsync(script);
    }

    protected async Task PythonAsync(string script)
    {
        await StartAsync(["python3"]);
        await Mounts.PythonAsync(script);
    }

    protected Task RestartFirstAsync() => Mounts.RestartAsync(0, Cluster.Address);

    private async Task StartAsync(string[] programs)
    {
        Mounts.Require(programs);
        if (_cluster is null)
        {
            _cluster = await TestCluster.StartAsync();
            await Mounts.AddAsync(_cluster.Local.Addresses[0]);
            await Mounts.AddAsync(_cluster.Local.Addresses[1]);
        }
    }
}
