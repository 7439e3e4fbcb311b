namespace Bwmms.Tests;

/// <summary>For tests whose scripts work on a new file system, through the mounts <c>a</c> and <c>b</c>. Both start with the first script.</summary>
public abstract class OnTwoMounts : IAsyncLifetime
{
    private TestCluster? _cluster;

    private protected Mounts Mounts { get; } = new();

    private protected TestCluster Cluster => _cluster!;

    /// <summary>The value of <c>--durable</c>.</summary>
    protected virtual string Durable => "call";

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

    protected Task RestartFirstAsync() => Mounts.RestartAsync(0, "--connect", Cluster.Address, "--durable", Durable);

    private async Task StartAsync(string[] programs)
    {
        Mounts.Require(programs);
        if (_cluster is null)
        {
            _cluster = await TestCluster.StartAsync();
            await Mounts.AddAsync(ServerProcess.Command, "--connect", _cluster.Local.Addresses[0], "--durable", Durable);
            await Mounts.AddAsync(ServerProcess.Command, "--connect", _cluster.Local.Addresses[1], "--durable", Durable);
        }
    }
}
