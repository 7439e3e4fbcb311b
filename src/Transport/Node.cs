using Bwmms.Protocol;
using Bwmms.Runtime;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;

namespace Bwmms.Transport;

/// <summary>
/// Everything that a server or client gets from outside, except the store: a runtime, a network, and the credentials to use on it. A node
/// with a <paramref name="parent"/> is part of the same process, so a crash of either is a crash of both.
/// </summary>
internal sealed class Node(TimeProvider clock, Random random, INetwork network, ILogger log, Func<Strand> newStrand, Node? parent = null)
    : NodeRuntime(clock, random, log, newStrand(), parent)
{
    public INetwork Network => network;

    public Access Access { get; init; } = Access.Open;

    /// <summary>The features that this node's connections may agree on. The simulator clears them to imitate release 0.1.0.</summary>
    public Features Features { get; set; } = Features.All;

    public static Node Real(ILogger? log = null, Access? access = null, Tls? tls = null) =>
        new(TimeProvider.System, new Random(), new TcpNetwork(tls), log ?? NullLogger.Instance, () => new ThreadPoolStrand())
        {
            Access = access ?? Access.Open,
        };

    /// <summary>A node with a second strand in the same process, for work that must not queue behind this node's.</summary>
    public Node Fork() => new(Clock, new Random(Random.Next()), network, Log, newStrand, this) { Access = Access };

    /// <summary>A node on the same strand, with another network and other credentials. The two nodes are stopped separately.</summary>
    public Node Beside(INetwork other, Access access) => new(Clock, Random, other, Log, () => Strand, this) { Access = access };
}
