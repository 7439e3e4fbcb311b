using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>The server's side of the balancer protocol. It connects the server's MDT to the leading balancer.</summary>
/// <remarks>
/// A session is one connection, on which messages arrive in order:
/// 1. The server finds the leader's address and term in the roster, and sends a <see cref="Join"/>.
/// 2. It lists every grant that it holds, in <see cref="Report"/> pages. The balancer frees the server's other grants.
/// 3. It sends questions and releases, and applies the balancer's <see cref="Orders"/>.
/// 4. The session ends when the connection breaks, the balancer is silent for a lease, or a later term appears.
///
/// Nothing is retransmitted within a session. The next session's report repairs any grant or release that was lost, and the server then
/// repeats its unanswered questions.
/// </remarks>
internal sealed class BalancerLink : IBalancerPort
{
    private const int MaxItemsPerFrame = 4096;

    private readonly Node _node;
    private readonly ulong _storeId;
    private readonly uint _incarnation;
    private readonly TimeSpan _lease;
    private readonly Action _flush;
    private readonly Dictionary<InodeKey, (Ask Ask, Deadline GiveUp)> _unanswered = [];
    private List<Ask> _questions = [];
    private readonly List<Holding> _releases = [];
    private readonly List<Holding> _keeps = [];
    private readonly List<InodeKey> _exceptions = [];
    private BalancerRow _balancer = new(0, "", default, 0);
    private OutboundConnection? _session;
    private uint _sessions;
    private int _renewalsMissed;
    private bool _reported;
    private bool _flushPosted;
    private bool _closed;
    private LoadReporter? _load;
    private Deadline _silenceLimit;

    public BalancerLink(Node node, ulong storeId, TimeSpan lease, TableOptions table)
    {
        (_node, _storeId, _incarnation, _lease, _flush) = (node, storeId, table.LocalHost, lease, Flush);
        Table = new MetadataTable(table, this);
    }

    public MetadataTable Table { get; }

    public Action<uint, Asks>? Sent { get; init; }

    public Action<InodeKey>? Recalled { get; init; }

    /// <summary>Null unless the balancer has asked for load reports.</summary>
    public LoadMeter? Meter => _load?.Meter;

    /// <summary>
    /// This server holds a range whose size the balancer does not allow. Only a new incarnation, with an empty table, can join.
    /// </summary>
    public bool IsOutdated { get; private set; }

    public bool IsAttached => _reported && _session is { Closed: null };

    /// <summary>
    /// The balancer keeps renewing its term in the store, but this server cannot reach it. The balancer may never notice that the
    /// connection is dead. Only this server can then free its keys, by giving up its incarnation.
    /// </summary>
    public bool IsCutOff => LeaseRules.RenewEvery(_balancer.Lease) * _renewalsMissed > _lease * 2;

    public bool IsDraining { get; private set; }

    public void Ask(InodeKey key, Intent intent, InodeKey near)
    {
        var ask = new Ask(key, intent, near);
        _unanswered[key] = (ask, _node.In(LeaseRules.RenewEvery(_lease)));
        if (IsAttached)
        {
            _questions.Add(ask);
            FlushSoon();
        }
    }

    /// <summary>Queues a release. A recalled key is sent at once, and any other goes with the next question or tick.</summary>
    public void Release(InodeKey key, ulong grant, Giving giving)
    {
        (giving == Giving.Kept ? _keeps : _releases).Add(new Holding(key, grant));
        if (giving == Giving.Recalled || _releases.Count >= MaxItemsPerFrame)
        {
            FlushSoon();
        }
    }

    public void SetDraining(bool isDraining)
    {
        if (IsDraining != isDraining)
        {
            IsDraining = isDraining;
            SendState();
        }
    }

    /// <summary>
    /// Sends the server's flags with no questions. This also shows the balancer that a server which owes a release is alive, so it is not
    /// fenced.
    /// </summary>
    public void SendState()
    {
        if (IsAttached)
        {
            Send(new Asks([], []));
        }
    }

    public void Observe(BalancerRow balancer)
    {
        if (balancer.Term > _balancer.Term)
        {
            // Close the old term's session before reporting to the new term. Otherwise:
            // 1. This server reports its grants to the new balancer.
            // 2. The deposed balancer grants it a key, which that report did not list.
            // 3. The new balancer grants the same key to another server.
            _session?.Close($"term {balancer.Term} has begun");
        }

        bool hasRenewed = balancer.Term == _balancer.Term && balancer.RenewalCount > _balancer.RenewalCount;
        _renewalsMissed = IsAttached || balancer.Term > _balancer.Term ? 0 : _renewalsMissed + (hasRenewed ? 1 : 0);
        _balancer = balancer.Term > _balancer.Term || (balancer.Term == _balancer.Term && balancer.RenewalCount >= _balancer.RenewalCount)
            ? balancer
            : _balancer;
    }

    public void Tick()
    {
        if (IsAttached && _silenceLimit.HasPassed)
        {
            _session!.Close("the balancer is silent");
        }

        if (IsAttached)
        {
            Flush();
            _load?.Tick();
        }
        else if (!_closed && _session is null or { Closed: not null })
        {
            Reconnect();
        }

        GiveUpOldQuestions();
    }

    /// <summary>
    /// Asks for the balancer's status. Queued releases are sent first, so the reply also proves that the balancer has applied them.
    /// </summary>
    public Task<Message> QueryAsync(Deadline deadline)
    {
        Flush();
        return IsAttached
            ? _session!.CallAsync(new StatusQuery(WholeCluster: false), deadline)
            : Task.FromResult<Message>(Failure.Unavailable("no balancer can be reached"));
    }

    public void Close()
    {
        _closed = true;
        _session?.Close("the incarnation has ended");
        _unanswered.Clear();
        Table.Close(new UnavailableException($"server {_incarnation} has left the cluster"));
    }

    private void Reconnect()
    {
        if (_reported)
        {
            _node.Log.Detached(_session!.Closed!.Reason);
            _reported = false;
        }

        if (_balancer.Address.Length > 0)
        {
            var session = _session = new OutboundConnection(_node, _balancer.Address, _storeId, Features.AutoRanges) { OnNotice = Obey };
            var join = new Join(_incarnation, _balancer.Term, ++_sessions);
            _node.Spawn(() => AttachAsync(session, join));
        }
    }

    private async Task AttachAsync(OutboundConnection session, Join join)
    {
        if (await CallAsync<Joined>(join) is not { GrantSize: >= 1 and <= Ranges.MaxSize } joined
            || (IsOutdated = !TrySwitch(joined.IsAuto ? Ranges.Auto : new Ranges((int)joined.GrantSize))))
        {
            session.Close("its grants have another size");
            return;
        }

        // The report supersedes whatever was queued for the old session. No grant arrives before the last page, so the scan cannot miss
        // one: the set of grants only shrinks while it runs.
        _releases.Clear();
        _keeps.Clear();
        _exceptions.Clear();
        int cursor = 0;
        for (bool more = true; more;)
        {
            List<(InodeKey Key, ulong Grant)> page = [];
            more = Table.ScanHosted(ref cursor, MaxItemsPerFrame, page);
            if (await CallAsync<Done>(new Report([.. page.Select(held => new Holding(held.Key, held.Grant))], IsLast: !more)) is null)
            {
                return;
            }
        }

        (_reported, _silenceLimit) = (true, _node.In(_lease));
        _load = joined.WantsLoad ? new LoadReporter(_node, session, Table.Ranges, LeaseRules.RenewEvery(_lease)) : null;
        _questions = [.. _unanswered.Values.Select(question => question.Ask)];
        _node.Log.Attached(session.Address, join.Term);
        if (IsDraining)
        {
            SendState();
        }

        Flush();

        async Task<T?> CallAsync<T>(Message request)
            where T : Message
        {
            var reply = await session.CallAsync(request, _node.In(_lease / 2));
            if (reply is not T)
            {
                session.Close(Failure.Describe(reply));
            }

            return session.Closed is null ? (T)reply : null;
        }
    }

    private bool TrySwitch(Ranges ranges)
    {
        var before = Table.Ranges;
        if (before == ranges || !Table.TrySwitch(ranges))
        {
            return before == ranges;
        }

        GiveUp(_unanswered.Keys.Where(before.IsRange), "the balancer has other ranges now");
        return true;
    }

    private void Obey(Message notice)
    {
        if (notice is not Orders orders)
        {
            return;
        }

        _silenceLimit = _node.In(_lease);
        foreach (var order in orders.Items)
        {
            switch (order.Kind)
            {
                case OrderKind.Recall:
                    Table.Recall(order.Key, order.Grant, taker: order.Host);
                    Table.DropHint(order.Key, host: 0);
                    Recalled?.Invoke(order.Key);
                    break;
                case OrderKind.Except:
                    _exceptions.Add(order.Key);
                    break;
                case OrderKind.Return:
                    Table.TakeBack(order.Key);
                    break;
                case OrderKind.News:
                    Table.Learn(new Hint(order.Key, order.Host));
                    break;
                case OrderKind.Split:
                    NoteAnswered(order.Key);
                    Table.Split(order.Key, order.Grant, _exceptions);
                    _exceptions.Clear();
                    break;
                case OrderKind.AskLoad:
                    _load?.Report(isAnswer: true);
                    break;
                default:
                    Decide(order);
                    break;
            }
        }
    }

    private void Decide(Order order)
    {
        // A hint does not answer a request to take the key. It is a late answer to an earlier question, so the request stays open.
        if (order.Host == _incarnation || _unanswered.GetValueOrDefault(order.Key).Ask.Intent != Intent.Take)
        {
            NoteAnswered(order.Key);
        }

        Table.Accept(order.Key, new HostDecision(order.Host, order.Grant), _exceptions);
        _exceptions.Clear();
    }

    private void NoteAnswered(InodeKey key)
    {
        _unanswered.Remove(key);
        if (Table.Ranges.AreAuto && key.Generation == 0)
        {
            _unanswered.Keys.Where(asked => asked.Generation == 0 && key.Covers(asked.Ino)).ToList().ForEach(asked => _unanswered.Remove(asked));
        }
    }

    /// <summary>
    /// Fails the questions that have waited too long. While the balancer is away, this bounds both the wait of a request and the number
    /// of entries in the table.
    /// </summary>
    private void GiveUpOldQuestions() => GiveUp(
        _unanswered.Where(pair => pair.Value.GiveUp.HasPassed).Select(pair => pair.Key),
        IsAttached ? "the balancer has not decided yet" : "no balancer can be reached");

    private void GiveUp(IEnumerable<InodeKey> questions, string reason)
    {
        UnavailableException? error = null;
        foreach (var key in questions.ToList())
        {
            _unanswered.Remove(key);
            Table.Fail(key, error ??= new UnavailableException(reason));
        }
    }

    private void FlushSoon()
    {
        if (!_flushPosted)
        {
            _flushPosted = true;
            _node.Strand.Post(_flush);
        }
    }

    private void Flush()
    {
        _flushPosted = false;
        if (!IsAttached)
        {
            return;
        }

        // Send all keeps before any release. If a range's release came first, the balancer could grant the range to another server,
        // including the keys that this server still uses.
        for (int sent = 0; sent < _keeps.Count; sent += MaxItemsPerFrame)
        {
            Send(new Asks([], []) { Keeps = Page(_keeps, sent) });
        }

        for (int sent = 0; sent < Math.Max(_releases.Count, _questions.Count); sent += MaxItemsPerFrame)
        {
            Send(new Asks(Page(_releases, sent), Page(_questions, sent)));
        }

        _keeps.Clear();
        _releases.Clear();
        _questions.Clear();

        static List<T> Page<T>(List<T> items, int from) =>
            from < items.Count ? items.GetRange(from, Math.Min(MaxItemsPerFrame, items.Count - from)) : [];
    }

    private void Send(Asks asks)
    {
        asks = asks with { HasRoom = Table.HasRoom, IsDraining = IsDraining };
        Sent?.Invoke(_incarnation, asks);
        _session!.Notify(asks);
    }
}
