using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Edge;

/// <summary>A site's cache. To the servers it is one caching client, and to the site's clients it is a server.</summary>
/// <remarks>
/// 1. <see cref="OwnerRouting"/> passes a client's operation to the edge that owns its inode, if the site has several edges.
/// 2. That edge answers from its <see cref="ClientCache"/>, which keeps clean contents in <see cref="Edge.Tiers"/>.
/// 3. <see cref="SiteLocks"/> grants the site's clients locks under the edge's own, and takes their write-backs.
/// 4. The edge's own locks come from the servers or, under close-to-open, from <see cref="TimedLocks"/>.
/// </remarks>
internal sealed class EdgeServer : IRequestHandler, IAsyncDisposable
{
    private readonly Dispatcher _upstream;
    private readonly EdgeOptions _options;
    private readonly Acceptor _acceptor;
    private readonly OwnerRouting _routing;

    private EdgeServer(Node site, Node far, Dispatcher upstream, EdgeOptions options, BlobStore? disk)
    {
        (Node, _upstream, _options) = (site, upstream, options);
        _acceptor = new Acceptor(site, options.Listen, this);
        var timedLocks = options.Ttl is { } ttl
            ? new TimedLocks(far, upstream, options.Cache.FailoverTimeout, key => disk?.Find(key)?.Ttl ?? ttl)
            : null;
        Cache = new ClientCache(far, upstream, options.Cache, timedLocks);
        Cache.Contents = Tiers = new Tiers(Cache, options, disk);
        Cache.Dependents = Site = new SiteLocks(this, () => upstream.Lease);
        Cache.WriteBack.Keeper = Site;
        Peers = new Membership(site, StoreId, Address, options, () => (disk?.UsedBytes ?? 0, Requests));
        Orders = new CacheOrders(this);
        _routing = new OwnerRouting(this, ServeAsync);
    }

    public Node Node { get; }

    public ClientCache Cache { get; }

    public Tiers Tiers { get; }

    public SiteLocks Site { get; }

    public Membership Peers { get; }

    public CacheOrders Orders { get; }

    public EdgeOptions Options => _options;

    public string Listening => _acceptor.Address;

    public string Address => NetworkAddress.Advertised(_options.Advertise, Listening);

    public ulong StoreId => _upstream.StoreId;

    public bool HasUpstream => _upstream.IsConnected;

    public long Requests { get; private set; }

    /// <param name="site">The node that serves the site's clients and the other edges.</param>
    /// <param name="far">The node that talks to the servers, with their credentials. It shares the strand of <paramref name="site"/>.</param>
    /// <param name="options">Without a directory there is no disk tier.</param>
    /// <exception cref="IOException">No server answers, or the address or the directory cannot be used.</exception>
    public static async Task<EdgeServer> StartAsync(Node site, Node far, EdgeOptions options)
    {
        await site.Strand.Enter();
        var upstream = new Dispatcher(far, options.Connect, new()
        {
            Timeout = options.Cache.Timeout,
            FailOverAfter = options.Cache.FailoverTimeout,
            DirectRouting = options.DirectRouting,
        });
        BlobStore? disk = null;
        try
        {
            if (await upstream.ConnectAsync() is { } failure)
            {
                throw new IOException($"cannot connect to {failure.Reason}");
            }

            disk = options.Directory is null ? null : new BlobStore(site, options.Directory, upstream.StoreId, options);
            return new EdgeServer(site, far, upstream, options, disk);
        }
        catch
        {
            disk?.Dispose();
            await upstream.CloseAsync();
            throw;
        }
    }

    public ValueTask<Message> HandleAsync(InboundConnection connection, Message request, Deadline deadline) => request switch
    {
        FsRequest fs => RouteAsync(Operation.Of(fs), deadline),
        Forward forward => ServeAsync(Operation.Of(forward.Request)),
        MembersQuery { ForServers: true } or StatusQuery or DropCaches or Steer or Pin => new(_upstream.CallAsync(request)),
        MembersQuery => new(ListMembers()),
        Gossip gossip => Peers.AnswerAsync(gossip),
        CacheOrder order => Orders.ObeyAsync(order),
        _ => new(Failure.Unsupported(request)),
    };

    public bool HandleNotice(InboundConnection connection, Message notice) => Site.Table.Hear(connection, notice);

    public void OnClosed(InboundConnection connection) => Site.Table.OnClosed(connection);

    /// <summary>Collects the writes that the site's clients hold, makes them durable, and releases the edge's locks.</summary>
    public async ValueTask DisposeAsync()
    {
        var stopped = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        Node.Spawn(async () =>
        {
            Peers.Leave();
            await Cache.CloseAsync();

            // Closing made the site's clients write back. If this edge is stacked on another, those writes may still be unstable there.
            await Cache.Syncs.SyncUnstableAsync();
            Site.Table.TellAll(new DurableAck(Site.WriteVerifier));
            Tiers.Close();
            _acceptor.Dispose();
            Node.Stop();
            await _upstream.CloseAsync();
            stopped.SetResult();
        });
        await stopped.Task;
    }

    private Members ListMembers() =>
        new([.. Peers.Ring.Addresses.Select(address => new MemberAddress(0, address))], (uint)_upstream.Lease.TotalMilliseconds)
        {
            EndpointKind = _options.Ttl is not null || _upstream.EndpointKind == EndpointKind.CloseToOpenEdge
                ? EndpointKind.CloseToOpenEdge
                : EndpointKind.Edge,
            Behind = [.. _upstream.Addresses.Select(address => new MemberAddress(0, address))],
        };

    private ValueTask<Message> RouteAsync(Operation operation, Deadline deadline) =>
        operation is Stat { IsFromHost: true, FollowsLink: false } ? new(_upstream.CallAsync(operation)) : _routing.RouteAsync(operation, deadline);

    private ValueTask<Message> ServeAsync(Operation operation)
    {
        Requests++;
        bool isByKey = operation is { Source: { Path.IsEmpty: true, Start.Version: 0 }, Version: 0 };
        return operation switch
        {
            _ when operation.CheckFromClient() is not Errno.Ok and var refused => new(new FsReply(refused)),
            { IsChange: true, Id.Client: 0 } => new(new FsReply(Errno.EINVAL)),
            Write { IsUnderGrant: true } write => isByKey ? Site.TakeWriteBackAsync(write) : new(new FsReply(Errno.EINVAL)),
            Fsync sync when isByKey => Site.SyncAsync(sync),
            Open open when isByKey && _options.Ttl is not null => OpenAsync(open),
            _ => Cache.RunAsync(operation),
        };
    }

    private async ValueTask<Message> OpenAsync(Open open) =>
        await Tiers.RevalidateAsync(open.Source.Start) is var answer && answer is FsReply { Attributes.MayBeOpen: false }
            ? await Cache.RunAsync(open)
            : answer;
}
