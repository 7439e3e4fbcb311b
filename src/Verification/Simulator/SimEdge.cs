using Bwmms.Edge;
using Bwmms.Transport;

namespace Bwmms.Verification;

/// <summary>The production edge in a simulated process, without its disk tier. As under a service manager, it starts until it has.</summary>
internal sealed class SimEdge : IAsyncDisposable
{
    public SimEdge(SimProcess process, EdgeOptions options) => process.Node.Spawn(async () =>
    {
        for (var node = process.Node; Server is null;)
        {
            try
            {
                Server = await EdgeServer.StartAsync(node, node.Beside(node.Network, Access.Open), options);
            }
            catch (IOException)
            {
                await node.Delay(options.Cache.FailoverTimeout);
            }
        }
    });

    public EdgeServer? Server { get; private set; }

    public ValueTask DisposeAsync() => Server?.DisposeAsync() ?? default;
}
