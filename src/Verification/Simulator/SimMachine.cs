using Bwmms.BalancerServer;
using Bwmms.Edge;
using Bwmms.MetadataServer;

namespace Bwmms.Verification;

/// <summary>A machine that runs a balancer, a metadata server or an edge, one process after another.</summary>
internal sealed class SimMachine
{
    private readonly SimCluster _cluster;
    private readonly Func<SimProcess, string, IAsyncDisposable> _start;
    private IAsyncDisposable? _service;
    private int _port = 1;

    public SimMachine(SimCluster cluster, string name, Func<SimProcess, string, IAsyncDisposable> start)
    {
        (_cluster, Name, _start) = (cluster, name, start);
        Process = cluster.NewProcess(name);
        _service = start(Process, Address);
    }

    public string Name { get; }

    public string Address => $"{Name}:{_port}";

    public SimProcess Process { get; private set; }

    /// <summary>Null unless the machine runs an edge.</summary>
    public SimDisk? Disk { get; init; }

    public Server? Server => _service as Server;

    public Balancer? Balancer => _service as Balancer;

    public EdgeServer? Edge => (_service as SimEdge)?.Server;

    /// <summary>Peers hear at once of a process that is killed, and only later of a machine that loses power.</summary>
    public void Kill(TimeSpan noticedWithin = default)
    {
        _cluster.World.Log($"{Name} dies");
        _service = null;
        Process.Kill();
        _cluster.Network.Unplug(Process, noticedWithin);
    }

    /// <summary>As on SIGTERM.</summary>
    public void Stop()
    {
        if (_service is { } service)
        {
            _cluster.World.Log($"{Name} is told to stop");
            _service = null;
            Process.Node.Spawn(async () =>
            {
                await (service is Server server && _cluster.World.Chance(0.5) ? server.DrainAsync() : Task.CompletedTask);
                await service.DisposeAsync();
                Kill();
            });
        }
    }

    /// <summary>Resumes the process or, if it has ended, starts another.</summary>
    public void Revive(bool onNewPort = false)
    {
        if (_service is not null)
        {
            Process.Resume();
            return;
        }

        Kill();
        _port += onNewPort ? 1 : 0;
        _cluster.World.Log($"{Name} starts at {Address}");
        Process = _cluster.NewProcess(Name);
        _service = _start(Process, Address);
    }
}
