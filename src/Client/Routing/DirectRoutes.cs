using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Client;

/// <summary>Connections to the servers that <see cref="RouteHints"/> suggest, so that an operation reaches its host in one hop.</summary>
/// <remarks>
/// A connection is opened in the background, and is used only once its server has answered. Until then operations go to the client's own
/// server, which forwards them. So a server that this client cannot reach delays nothing.
/// </remarks>
internal sealed class DirectRoutes(Node node, TimeSpan failoverTimeout, Func<OutboundConnection> home)
{
    private const int LongestPauseInTimeouts = 32;
    private static readonly TimeSpan IdleLife = TimeSpan.FromMinutes(1);

    private readonly RouteHints _hints = new();
    private Dictionary<uint, Route> _routes = [];
    private uint _newestKnown;
    private Deadline _askAfter = node.In(TimeSpan.Zero);
    private Deadline _nextSweep = node.In(IdleLife);

    /// <summary>The connection for an operation's first try. Null means the client's own server.</summary>
    public OutboundConnection? For(Operation operation) => _routes.Count > 1 ? To(_hints.HostFor(operation)) : null;

    public OutboundConnection? For(InodeKey key) => _routes.Count > 1 ? To(_hints.Ranges.HostOf(key.Ino)) : null;

    public void Learn(Operation operation, FsReply reply)
    {
        if (reply.FinishedAt != 0 && IsOneOfSeveral(reply.FinishedBy))
        {
            _hints.Learn(operation, reply);
        }
    }

    public void Learn(LockGrant grant)
    {
        if (grant.RangeSize != 0 && IsOneOfSeveral(grant.Grantor))
        {
            _hints.Ranges.Learn(grant.Key.Ino, grant.RangeSize, grant.Grantor);
        }
    }

    public void Learn(Members members)
    {
        var before = _routes;
        _routes = members.Servers.DistinctBy(server => server.Incarnation).ToDictionary(
            server => server.Incarnation, server => before.Remove(server.Incarnation, out var known) ? known : new Route(server.Address));
        _newestKnown = _routes.Keys.Append(_newestKnown).Max();
        before.Values.ToList().ForEach(gone => gone.Connection?.Retire());
        if (_nextSweep.HasPassed)
        {
            _nextSweep = node.In(IdleLife);
            _routes.Values.ToList().ForEach(route => route.CloseIfUnused());
        }
    }

    /// <summary>Retires a connection on which a request has failed. Its server is not tried again for a while.</summary>
    public void OnFailure(OutboundConnection connection)
    {
        if (_routes.Values.FirstOrDefault(route => route.Connection == connection) is { } failed)
        {
            connection.Retire();
            (failed.Connection, failed.NextTry) = (null, node.In(failoverTimeout / 4));
        }
    }

    public void Close(string reason) => _routes.Values.ToList().ForEach(route => route.Connection?.Close(reason));

    /// <summary>
    /// Whether hints are worth keeping, because the cluster has several servers. If <paramref name="server"/> has joined since the members were
    /// last listed, this also asks for a new list.
    /// </summary>
    private bool IsOneOfSeveral(uint server)
    {
        if (server > _newestKnown && _askAfter.HasPassed && !node.IsStopping)
        {
            _askAfter = node.In(failoverTimeout);
            node.Run(async () =>
            {
                if (await home().CallAsync(new MembersQuery(), _askAfter) is Members { EndpointKind: EndpointKind.Servers } members)
                {
                    Learn(members);
                }
            });
        }

        return _routes.Count > 1 || server > _newestKnown;
    }

    private OutboundConnection? To(uint server)
    {
        if (!_routes.TryGetValue(server, out var route))
        {
            return null;
        }

        route.IsUsed = true;
        if (route.Connection is { IsEstablished: true })
        {
            route.Tries = 0;
            return route.Connection;
        }

        var own = home();
        if (own.Address == route.Address)
        {
            return own;
        }

        // The client waits until its own server has named the store. Before that, it could not detect a server of another file system.
        if (route.NextTry is not { HasPassed: false } && own.StoreId != 0)
        {
            route.Connection?.Close("no answer in time");
            route.Connection = new OutboundConnection(node, route.Address, own.StoreId, Features.Shortcut);
            route.NextTry = node.In(failoverTimeout * Math.Min(1 << Math.Min(route.Tries++, 16), LongestPauseInTimeouts));
        }

        return null;
    }

    private sealed class Route(string address)
    {
        public string Address => address;

        public OutboundConnection? Connection { get; set; }

        public Deadline? NextTry { get; set; }

        /// <summary>
        /// How many connections have been opened since the server last answered. Each doubles the pause before the next, up to a limit.
        /// </summary>
        public int Tries { get; set; }

        public bool IsUsed { get; set; }

        public void CloseIfUnused()
        {
            if (!IsUsed)
            {
                Connection?.Retire();
                Connection = null;
            }

            IsUsed = false;
        }
    }
}
