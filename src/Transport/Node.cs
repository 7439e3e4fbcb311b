using Bwmms.Protocol;
using Bwmms.Runtime;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;

namespace Bwmms.Transport;

/// <summary>
/// All that a server or client takes from the world, but the store: a runtime, and a network with the credentials to use on it.
/// A node with a <paramref name="parent"/> is part of the same process, so a crash of either is a crash of both.
/// </summary>
internal sealed class Node(TimeProvider clock, Random random, INetwork network, ILogger log, Func<Strand> newStrand, Node? parent = null)
    : NodeRuntime(clock, random, log, newStrand(), parent)
{
    public INetwork Network => network;

    public Access Access { get; init; } = Access.Open;

    /// <summary>What its connections may agree on. The simulator takes these away, to make a node that acts as release 0.1.0 does.</summary>
    public Features Features { get; set; } = Features.All;

    public static Node Real(ILogger? log = null, Access? access = null, Tls? tls = null) =>
        new(TimeProvider.System, new Random(), new TcpNetwork(tls), log ?? NullLogger.Instance, () => new ThreadPoolStrand())
        {
            Access = access ?? Access.Open,
        };

    /// <summary>A second strand of the same process, for work that must not queue behind this one's.</summary>
    public Node Fork() => new(Clock, new Random(Random.Next()), network, Log, newStrand, this) { Access = Access };

    /// <summary>The same strand, with other credentials on the network. Each is stopped by itself.</summary>
    public Node Beside(INetwork other, Access access) => new(Clock, Random, other, Log, () => Strand, this) { Access = access };
}
