using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Edge;

/// <summary>A site's cache. To the servers it is one caching client, and to the site's clients it is a server.</summary>
/// <remarks>
/// 1. <see cref="OwnerRouting"/> passes a client's operation to the edge that owns its inode, if the site has several edges.
/// 2. That edge answers from its <see cref="ClientCache"/>, which keeps clean contents in <see cref="Edge.Tiers"/>.
/// 3. <see cref="SiteLocks"/> grants the site's clients locks under the edge's own, and <see cref="HeldWrites"/> keeps their write-backs.
/// 4. The edge's own locks come from the servers or, under close-to-open, from <see cref="TimedLocks"/>.
/// 5. A client that logs changes bypasses all this, through <see cref="Relays"/>.
/// </remarks>
internal sealed class EdgeServer : IRequestHandler, IAsyncDisposable
{
    private readonly Dispatcher _upstream;
    private readonly ServerWatch _watch;
    private readonly IStateFolder _state;
    private readonly EdgeOptions _options;
    private readonly Acceptor _acceptor;
    private readonly OwnerRouting _routing;

    private EdgeServer(Node site, Node far, Dispatcher upstream, EdgeOptions options, BlobStore? disk, IStateFolder state)
    {
        (Node, _upstream, _options, _state) = (site, upstream, options, state);
        _acceptor = new Acceptor(site, options.Listen, this);
        var timedLocks = options.Ttl is { } ttl
            ? new TimedLocks(far, upstream, options.Cache.FailoverTimeout, key => disk?.Find(key)?.Ttl ?? ttl)
            : null;
        Cache = new ClientCache(far, upstream, options.Cache with { KnowsPaths = true }, timedLocks);
        Relays = new Relays(far, upstream);
        Cache.Locks.MustSpareWriters = () => Relays.HasStrandedWriter;
        Cache.Contents = Tiers = new Tiers(Cache, options, disk);

        // No server's incarnation has the high bit set, so this edge's grant numbers cannot be mistaken for a server's.
        var (files, epoch) = (new HeldFiles(state), (uint)site.Random.Next() | 0x8000_0000);
        Cache.Dependents = Site = new SiteLocks(this, () => upstream.Lease, epoch, new GrantLog(files));
        KnownEdges known;
        try
        {
            Cache.WriteBack.Keeper = Held = new HeldWrites(this, files, epoch);
            known = new KnownEdges(files, Address, site.Random);
            Site.Writers.Resume();
        }
        catch
        {
            _acceptor.Dispose();
            throw;
        }

        // The state folder makes changes in order, so this run is on the disk before any write that it acknowledges.
        _ = Held.Runs.SaveAsync();
        Held.Resume();
        _watch = new ServerWatch(far, upstream);
        Peers = new Membership(site, StoreId, known, options, () => (disk?.UsedBytes ?? 0, Requests));
        Writes = new SiteWrites(this, known);
        Orders = new CacheOrders(this);
        _routing = new OwnerRouting(this, ServeAsync);
    }

    public Node Node { get; }

    public ClientCache Cache { get; }

    public Tiers Tiers { get; }

    public SiteLocks Site { get; }

    public Relays Relays { get; }

    public HeldWrites Held { get; }

    public Membership Peers { get; }

    public SiteWrites Writes { get; }

    public CacheOrders Orders { get; }

    public EdgeOptions Options => _options;

    public string Listening => _acceptor.Address;

    public string Address => NetworkAddress.Advertised(_options.Advertise, Listening);

    public ulong StoreId => _upstream.StoreId;

    public bool IsCutOff => _watch.IsCutOff;

    public bool HasUpstream => _upstream.Endpoints.IsConnected && !IsCutOff;

    public long Requests { get; private set; }

    /// <summary>Starts an edge as soon as a server answers. Until then it waits, and does not listen.</summary>
    /// <param name="site">The node that serves the site's clients and the other edges.</param>
    /// <param name="far">The node that talks to the servers, with their credentials. It shares the strand of <paramref name="site"/>.</param>
    /// <param name="options">Without a directory there is no disk tier.</param>
    /// <param name="state">Null for the folder that the options name.</param>
    /// <exception cref="IOException">The servers refuse the edge, or the address or a directory cannot be used.</exception>
    public static async Task<EdgeServer> StartAsync(Node site, Node far, EdgeOptions options, IStateFolder? state = null)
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
            state ??= new StateFolder(site, options.StateDirectory ?? options.Directory!);
            await WaitForServersAsync(far, upstream);
            disk = options.Directory is null ? null : new BlobStore(site, options.Directory, upstream.StoreId, options);
            return new EdgeServer(site, far, upstream, options, disk, state);
        }
        catch
        {
            disk?.Dispose();
            state?.Dispose();
            await upstream.CloseAsync();
            throw;
        }
    }

    public ValueTask<Message> HandleAsync(InboundConnection connection, Message request, Deadline deadline) => request switch
    {
        FsRequest fs when IsRelayed(connection) => new(Relays.CallAsync(connection, fs, deadline)),
        FsRequest fs => RouteAsync(Operation.Of(fs), deadline),
        Forward forward => ServeAsync(Operation.Of(forward.Request)),
        MembersQuery { ForServers: true } or StatusQuery or DropCaches or Steer or Pin => new(_upstream.CallAsync(request)),
        MembersQuery => new(ListMembers()),
        Gossip gossip => Peers.AnswerAsync(gossip),
        CacheOrder order => Orders.ObeyAsync(order),
        WriterQuery query => new(Site.IsWritingBack(query.Writer) ? new Done() : Failure.Unavailable("this edge holds no such writes")),
        WritesQuery query => Writes.AnswerAsync(query),
        Farewell farewell => Writes.HearAsync(farewell),
        Nameless nameless => DropNameAsync(nameless),
        _ => new(Failure.Unsupported(request)),
    };

    public bool HandleNotice(InboundConnection connection, Message notice) =>
        IsRelayed(connection) ? Relays.Notify(connection, notice) : Site.Table.Hear(connection, notice);

    public void OnClosed(InboundConnection connection)
    {
        Relays.OnClosed(connection);
        Site.Table.OnClosed(connection);
    }

    /// <summary>
    /// Runs an operation through the cache. If a stranded client of the site is in its way, this is the one place that ends that client's grant.
    /// </summary>
    public async ValueTask<Message> RunAsync(Operation operation)
    {
        var deadline = Node.CoarselyIn(Cache.Options.Timeout);
        for (int attempt = 0; ; attempt++, operation = operation.AsRetry())
        {
            var answer = await (operation is Fsync sync && IsByKey(sync) ? Site.SyncAsync(sync) : Cache.RunAsync(operation));
            if (answer is not Failure { Writer.Key: var file } failure)
            {
                return answer;
            }

            while (Site.Writers.FindStranded(file) is { } busy && Site.Writers.IsWritingBack(busy) && !deadline.HasPassed && !Node.IsStopping)
            {
                await Node.BackOff(attempt++, deadline);
            }

            if (deadline.HasPassed || Node.IsStopping)
            {
                return Failure.Unavailable(failure.Reason);
            }

            if (Site.Writers.FindStranded(file) is { } writer)
            {
                if (operation.Sparing is { } sparing && sparing.MayEnd != writer.Number)
                {
                    return Failure.InTheWay(new Holding(file, writer.Number));
                }

                await Site.Writers.EndAsync(file);
            }
        }
    }

    /// <summary>
    /// Collects the writes that the site's clients hold, makes them durable, and releases the edge's locks. If the servers are away, the writes
    /// stay in the log.
    /// </summary>
    public async ValueTask DisposeAsync()
    {
        var stopped = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        Node.Spawn(async () =>
        {
            Peers.Leave();
            if (_watch.IsCutOff && Held.Log.Trouble is null)
            {
                Cache.WriteBack.Sender.GiveUp();
            }

            await Cache.CloseAsync();

            // Closing made the site's clients write back. If this edge is stacked on another, those writes may still be unstable there.
            await Cache.Syncs.SyncUnstableAsync();
            bool isEmpty = Held.AreAllDurable;
            if (isEmpty)
            {
                Site.Table.TellAll(new DurableAck(Held.WriteVerifier));
            }
            else if (Held.Log.Files > 0)
            {
                Node.Log.LeftInLog(Held.Log.Files, _state.PathOf(HeldFiles.Folder));
            }

            Tiers.Close();
            _acceptor.Dispose();
            await (isEmpty && Held.Losses.Unreported.Count == 0 ? Writes.BidFarewellAsync() : Task.CompletedTask);
            _state.Dispose();
            Node.Stop();
            await _upstream.CloseAsync();
            stopped.SetResult();
        });
        await stopped.Task;
    }

    private static bool IsByKey(Operation operation) => operation is { Source: { Path.IsEmpty: true, Start.Version: 0 }, Version: 0 };

    /// <summary>A refusal is not waited out, since it takes an operator to mend a token.</summary>
    private static async Task WaitForServersAsync(Node node, Dispatcher upstream)
    {
        for (string? said = null; await upstream.Endpoints.ConnectAsync() is { } failure; said = failure.Reason)
        {
            if (failure.IsFinal)
            {
                throw new IOException($"cannot connect to {failure.Reason}");
            }

            if (failure.Reason != said)
            {
                node.Log.WaitsForServers(failure.Reason);
            }

            await node.BackOff(attempt: int.MaxValue);
        }
    }

    /// <summary>No server would revoke what a close-to-open site has cached, so its clients' changes must pass through its edges.</summary>
    private bool IsRelayed(InboundConnection connection) => connection.Features.HasFlag(Features.Relay) && _options.Ttl is null;

    private Members ListMembers() =>
        new([.. Peers.Ring.Addresses.Select(address => new MemberAddress(0, address))], (uint)_upstream.Lease.TotalMilliseconds)
        {
            EndpointKind = _options.Ttl is not null || _upstream.EndpointKind == EndpointKind.CloseToOpenEdge
                ? EndpointKind.CloseToOpenEdge
                : EndpointKind.Edge,
            IsCutOff = _watch.IsCutOff,
            Behind = [.. _upstream.Endpoints.Addresses.Select(address => new MemberAddress(0, address))],
        };

    private ValueTask<Message> RouteAsync(Operation operation, Deadline deadline) =>
        operation is Stat { IsFromHost: true, FollowsLink: false } ? new(_upstream.CallAsync(operation)) : _routing.RouteAsync(operation, deadline);

    private ValueTask<Message> ServeAsync(Operation operation)
    {
        Requests++;
        bool isByKey = IsByKey(operation);
        return operation switch
        {
            _ when operation.CheckFromClient() is not Errno.Ok and var refused => new(new FsReply(refused)),
            { IsChange: true, Id.Client: 0 } => new(new FsReply(Errno.EINVAL)),

            // The client has a server's grant, from a relayed connection or from when it had gone past this edge.
            ApplyLog log => Relays.PassAsync(log),
            Write { IsUnderGrant: true } write when !LockGrant.IsFromEdge(write.Grant) => new(_upstream.CallAsync(write)),
            Write { IsUnderGrant: true } write => isByKey ? Site.Writers.TakeAsync(write) : new(new FsReply(Errno.EINVAL)),
            Open open when isByKey && _options.Ttl is not null => OpenAsync(open),
            _ => RunAsync(operation),
        };
    }

    private async ValueTask<Message> OpenAsync(Open open)
    {
        var answer = await Tiers.RevalidateAsync(open.Source.Start);
        if (answer is FsReply { Errno: Errno.ESTALE } or FsReply { Attributes.LinkCount: 0 })
        {
            await Site.OnNamelessAsync(open.Source.Start, tellsPeers: true);
        }

        return answer is FsReply { Attributes.MayBeOpen: false } ? await RunAsync(open) : answer;
    }

    private async ValueTask<Message> DropNameAsync(Nameless nameless)
    {
        await Site.OnNamelessAsync(nameless.File, tellsPeers: false);
        return new Done();
    }
}
