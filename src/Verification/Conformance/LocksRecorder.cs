using System.Runtime.InteropServices;
using Bwmms.Protocol;
using static Bwmms.Verification.LockEventKind;

namespace Bwmms.Verification;

/// <summary>Watches the locks that servers grant to clients and edges, and logs what the locks net has steps for.</summary>
internal sealed class LocksRecorder
{
    private readonly SimCluster _cluster;
    private readonly WriterRecorder _writers;

    // By either end of the connection, until that end is closed.
    private readonly Dictionary<SimChannel, HolderSession> _sessions = [];

    // For each key, the last session to be granted it, and all that may still hold it.
    private readonly Dictionary<InodeKey, List<HolderSession>> _holders = [];
    private int _sessionsOpened;

    public LocksRecorder(SimCluster cluster)
    {
        (_cluster, Log) = (cluster, LocksPlayer.NewLog(() => cluster.World.Now));
        _writers = new WriterRecorder(Log, (session, made) => Follow(session, made.Key, made.Grant));
        cluster.Store.Applied += _writers.OnCommit;
        cluster.Network.Sending += _writers.OnSending;
        cluster.Network.Sending += OnSending;
        cluster.Network.Receiving += OnReceiving;
        cluster.Network.Closing += OnClosing;
    }

    public RunLog<LockEvent> Log { get; }

    private static uint GrantorOf(LockGrant grant) => (uint)(grant.Number >> 32);

    private void OnSending(Delivery delivery)
    {
        var sender = delivery.To.Peer;

        // An edge that relays a session is not its holder.
        if (delivery.Message is Hello hello && !((Features)hello.Features).HasFlag(Features.Relay) && IsServer(delivery.Receiver)
            && !IsServer(delivery.Sender))
        {
            string party = $"session {++_sessionsOpened} ({delivery.Sender} at {delivery.Receiver})";
            _sessions[sender] = _sessions[delivery.To] = new HolderSession(Log, party, sender.Process!);
        }
        else if (_sessions.TryGetValue(sender, out var session))
        {
            OnSending(session, delivery.Message);
        }
    }

    private void OnSending(HolderSession session, Message message)
    {
        switch (message)
        {
            case LockRequest request when request.Key != default:
                session.LookAtLease();
                Log.Add(request.Key, session.Party, new(request.Hops > 0 ? RedirectedRequestSent : RequestSent, request.Mode));
                break;
            case LockGrant { Mode: LockMode.None } refusal when refusal.Key != default:
                Log.Add(refusal.Key, session.Party, new(RefusalSent));
                break;
            case LockGrant { Mode: > LockMode.None } grant when _cluster.Store.Roster.IsGone(GrantorOf(grant)):
                session.LookAtLease();
                Log.Add(grant.Key, session.Party, new(GrantSentByFormerHost));
                break;
            case LockGrant { Mode: > LockMode.None } grant:
                OnGrant(session, grant);
                break;
            case LockRevoke revoke:
                Log.Add(revoke.Key, session.Party, new(RevokeSent, revoke.Keep));
                break;
            case LockRelease release:
                Log.Add(release.Key, session.Party, new(ReleaseSent, release.Keep));
                break;
        }
    }

    private void OnGrant(HolderSession session, LockGrant grant)
    {
        Follow(session, grant.Key, grant.Number);
        Log.Add(grant.Key, session.Party, new(grant.IsOffer ? OfferSent : GrantSent, grant.Mode));
        if (grant.Mode == LockMode.X)
        {
            _writers.OnGrant(session, grant);
        }
    }

    /// <summary>The holder is paired with each that could be in its way, and with the last one, from which the lock passes to it.</summary>
    private void Follow(HolderSession session, InodeKey key, ulong number)
    {
        var holders = CollectionsMarshal.GetValueRefOrAddDefault(_holders, key, out _) ??= [];
        Log.Follow(key, other: null, session.Party);
        foreach (var holder in holders)
        {
            holder.LookAtLease();
            Log.Follow(key, holder.Party, session.Party);
        }

        holders.RemoveAll(holder => holder == session || holder.IsClosed || !holder.Numbers.ContainsKey(key));
        holders.Add(session);
        session.Numbers[key] = number;
    }

    private void OnReceiving(Delivery delivery)
    {
        if (delivery.Message is LockGrant grant && _sessions.TryGetValue(delivery.To, out var session))
        {
            session.ExtendLease(grant.UntilTicks);
            if (grant.Key != default)
            {
                Log.Add(grant.Key, session.Party, new(grant.Mode == LockMode.None ? RefusalTaken : GrantTaken, grant.Mode));
            }
        }
        else if (delivery.Message is LockRelease release && _sessions.TryGetValue(delivery.To, out session))
        {
            bool isLatest = session.Numbers.GetValueOrDefault(release.Key) == release.Number;
            Log.Add(release.Key, session.Party, new(isLatest ? ReleaseHeard : OldReleaseHeard, release.Keep));
            if (isLatest && release.Keep == LockMode.None)
            {
                session.Numbers.Remove(release.Key);
            }
        }
    }

    private void OnClosing(SimChannel end)
    {
        if (_sessions.Remove(end, out var session))
        {
            session.OnClosing(end);
        }
    }

    private bool IsServer(string machine) => _cluster.Servers.Exists(server => server.Name == machine);
}
