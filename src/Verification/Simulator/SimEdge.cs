using Bwmms.Edge;
using Bwmms.Transport;

namespace Bwmms.Verification;

/// <summary>The production edge in a simulated process, with its log of held writes but without its disk tier.</summary>
internal sealed class SimEdge : IAsyncDisposable
{
    public SimEdge(SimProcess process, EdgeOptions options, SimDisk disk) => process.Node.Spawn(async () =>
        Server = await EdgeServer.StartAsync(process.Node, process.Node.Beside(process.Node.Network, Access.Open), options, disk.OpenFor(process)));

    public EdgeServer? Server { get; private set; }

    public ValueTask DisposeAsync() => Server?.DisposeAsync() ?? default;
}
