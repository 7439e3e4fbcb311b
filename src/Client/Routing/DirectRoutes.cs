using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Client;

/// <summary>
/// Connections to the servers that <see cref="RouteHints"/> name. One is opened in the background, and used only once its server has
/// answered. So a server that this client cannot reach delays no request: that goes to the client's own server, which forwards it.
/// </summary>
internal sealed class DirectRoutes(Node node, TimeSpan failoverTimeout, Func<OutboundConnection> home)
{
    private const int LongestPauseInTimeouts = 32;
    private static readonly TimeSpan IdleLife = TimeSpan.FromMinutes(1);

    private readonly RouteHints _hints = new();
    private Dictionary<uint, Route> _routes = [];
    private uint _newestKnown;
    private Deadline _askAfter = node.In(TimeSpan.Zero);
    private Deadline _nextSweep = node.In(IdleLife);

    /// <summary>Null if the request should go to the client's own server.</summary>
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

    /// <summary>A request on it got no result, so it is not used again for a while.</summary>
    public void OnFailure(OutboundConnection connection)
    {
        if (_routes.Values.FirstOrDefault(route => route.Connection == connection) is { } failed)
        {
            connection.Retire();
            (failed.Connection, failed.NextTry) = (null, node.In(failoverTimeout / 4));
        }
    }

    public void Close(string reason) => _routes.Values.ToList().ForEach(route => route.Connection?.Close(reason));

    /// <summary>A server that has joined since the members were last listed is a reason to list them now.</summary>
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

        // Until its server has named the store, the client could not tell another file system's server from its own.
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

        /// <summary>Connections that have been opened since one was last answered.</summary>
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
