using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.BalancerServer;

/// <summary>The balancer process, which decides which server hosts each key. Several may run; one leads, and the others stand by.</summary>
/// <remarks>
/// Each balancer polls the roster in the store:
/// 1. It stands by while the leader keeps renewing its row. The <see cref="Watchdog"/> times that.
/// 2. When the leader falls silent or resigns, it takes the next term with a compare-and-swap on that row.
/// 3. It leads: a new <see cref="Leadership"/> rebuilds the <see cref="Gmdt"/> from the servers' reports, and then answers their
///    questions.
/// 4. When the roster shows a later term, it drops that state and stands by again.
///
/// Hosts stay unique even while two balancers both believe that they lead. A server obeys only the term that it last reported to, and a
/// new term grants nothing until every server has reported to it or has been expelled.
/// </remarks>
internal sealed class Balancer : IRequestHandler, IAsyncDisposable
{
    private const int ClientsForgottenAtOnce = 256;
    private static readonly TimeSpan ForgetClientsEvery = TimeSpan.FromMinutes(1);

    private readonly Node _node;
    private readonly IStore _store;
    private readonly BalancerOptions _options;
    private readonly Acceptor _acceptor;
    private readonly Watchdog _watchdog;
    private readonly TaskCompletionSource _stopped = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private Deadline _nextRenewal;
    private Deadline _nextForgetting;
    private TimeSpan _shortestLease;
    private uint _seenTerm;

    /// <exception cref="IOException">The address cannot be used.</exception>
    public Balancer(Node node, IStore store, BalancerOptions options)
    {
        (_node, _store, _options) = (node, store, options);
        _watchdog = new Watchdog(node, store);
        _nextForgetting = node.In(ForgetClientsEvery);
        _acceptor = new Acceptor(node, options.Listen, this);
        _shortestLease = options.Lease;
        node.Spawn(RunAsync);
        node.Spawn(SendHeartbeatsAsync);
    }

    public string Listening => _acceptor.Address;

    public string Address => NetworkAddress.Advertised(_options.Advertise, Listening);

    /// <summary>Whether the latest poll of the store succeeded.</summary>
    public bool HasStore { get; private set; }

    /// <summary>Null unless this balancer leads.</summary>
    public BalancerStatus? Status => Leadership is not { } led ? null : new BalancerStatus(
        Address, led.Term, _options.Placement.Name(), led.Table.NewRangeSize, led.IsRecovering,
        led.Table.Count, led.Messages, led.Keys, led.Table.Migrations)
    {
        IsAuto = led.Table.Ranges.AreAuto,
        OldServers = (uint)led.Table.OldServers,
        Ranges = led.Table.RangeCount,
        Splits = led.Table.Splits,
        Merges = led.Table.Merges,
    };

    /// <summary>The servers that have reported to it. 0 while it stands by.</summary>
    public int AttachedServers => Leadership?.Table.Attached.Count ?? 0;

    public Node Node => _node;

    public ulong StoreId => _store.Id;

    /// <summary>Null while this balancer stands by.</summary>
    public Leadership? Leadership { get; private set; }

    public ValueTask<Message> HandleAsync(InboundConnection connection, Message request, Deadline deadline) => new((request, Leadership) switch
    {
        (Join or Report or StatusQuery, null) => Failure.Unavailable("this balancer does not lead"),
        (Join join, { } leadership) => leadership.Join(connection, join),
        (Report report, { } leadership) => leadership.Report(connection, report),
        (StatusQuery { WholeCluster: false }, _) => Status!,
        _ => new Failure(FailureCode.Unsupported, "this is the balancer, not a metadata server"),
    });

    public bool HandleNotice(InboundConnection connection, Message notice) => (notice, Leadership) switch
    {
        (Asks asks, { } leadership) => leadership.Answer(connection, asks),
        (Load load, { } leadership) => leadership.Weigh(connection, load),
        _ => false,
    };

    public void OnClosed(InboundConnection connection) => Leadership?.OnClosed(connection);

    public async ValueTask DisposeAsync()
    {
        _node.Strand.Post(() =>
        {
            _acceptor.Dispose();
            _node.Stop();
        });
        await _stopped.Task;
    }

    private async Task RunAsync()
    {
        try
        {
            for (bool failing = false; !_node.IsStopping;)
            {
                try
                {
                    var pause = await PollAsync();
                    (failing, HasStore) = (false, true);
                    await _node.Delay(pause);
                }
                catch (StoreException error)
                {
                    if (!failing)
                    {
                        _node.Log.StoreFailed(error.Message);
                    }

                    (failing, HasStore) = (true, false);
                    await _node.Delay(LeaseRules.PollEvery(_options.Lease));
                }
            }

            if (Leadership is { } leadership)
            {
                await _store.ResignAsync(leadership.Term);
            }
        }
        catch (StoreException error)
        {
            _node.Log.StoreFailed(error.Message);
        }
        finally
        {
            _stopped.SetResult();
        }
    }

    /// <summary>
    /// Runs separately from the polls. If heartbeats waited behind a slow store, the servers would take this balancer for dead and drop
    /// their sessions.
    /// </summary>
    private async Task SendHeartbeatsAsync()
    {
        for (var next = _node.In(TimeSpan.Zero); !_node.IsStopping; await _node.Delay(LeaseRules.PollEvery(_shortestLease)))
        {
            if ((next = next.AtMost(LeaseRules.RenewEvery(_shortestLease))).HasPassed)
            {
                next = _node.In(LeaseRules.RenewEvery(_shortestLease));
                Leadership?.OnHeartbeat();
            }
        }
    }

    /// <summary>Returns how long to wait before the next poll.</summary>
    private async Task<TimeSpan> PollAsync()
    {
        var roster = await _store.ReadRosterAsync();
        _watchdog.Observe(roster);
        _shortestLease = roster.Members.Select(member => member.Lease).Append(_options.Lease).Min();
        if (Leadership is { } deposed && deposed.Term != roster.Balancer.Term)
        {
            _node.Log.Deposed(deposed.Term, roster.Balancer.Term);
            deposed.End();
            Leadership = null;
        }

        bool pollAgain = Leadership is { } leadership ? await LeadAsync(roster, leadership) : await CampaignAsync(roster);
        return pollAgain ? TimeSpan.Zero : LeaseRules.PollEvery(_shortestLease);
    }

    private async Task<bool> CampaignAsync(Roster roster)
    {
        var current = roster.Balancer;

        // A leader with this balancer's own address is an earlier process that no longer listens there, so its lease need not be waited
        // out.
        if (current.Address.Length > 0 && current.Address != Address && !_watchdog.BalancerIsSilent)
        {
            if (_seenTerm != current.Term)
            {
                _node.Log.StandingBy(current.Address, _seenTerm = current.Term);
            }

            return false;
        }

        if (await _store.TakeTermAsync(current, Address, _options.Lease)
            && await _store.ReadRosterAsync() is var after
            && after.Balancer.Term == current.Term + 1)
        {
            Leadership = new Leadership(_node, after, _options);
            _nextRenewal = _node.In(LeaseRules.RenewEvery(_options.Lease));
            _watchdog.BeginTerm();
            _node.Log.Leading(Leadership.Term, after.Members.Count);
        }

        return true;
    }

    private async Task<bool> LeadAsync(Roster roster, Leadership leadership)
    {
        leadership.Observe(roster);
        if (_nextRenewal.HasPassed)
        {
            _nextRenewal = _node.In(LeaseRules.RenewEvery(_options.Lease));
            await _store.RenewTermAsync(leadership.Term);
        }

        if (_nextForgetting.HasPassed && await _store.ForgetClientsAsync(Limits.ReceiptLifetime, ClientsForgottenAtOnce) < ClientsForgottenAtOnce)
        {
            _nextForgetting = _node.In(ForgetClientsEvery);
        }

        return await _watchdog.EnforceAsync(roster, leadership);
    }
}
