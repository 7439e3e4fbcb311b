using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.BalancerServer;

/// <summary>One term of one balancer: its sessions with the servers, and the recovery of its <see cref="Gmdt"/>.</summary>
/// <remarks>
/// The table is not stored, so each term rebuilds it:
/// 1. Each server opens a session with a <c>Join</c>, and lists all its grants in one or more <c>Report</c> pages.
/// 2. Questions are parked until every server that was a member when the term began has reported or has been expelled. Answering sooner
///    could grant a key that a server which has not yet reported still hosts.
/// 3. The parked questions are answered, and from then on each question is answered as it arrives.
///
/// A server that loses its connection repeats step 1 in the same term.
/// </remarks>
internal sealed class Leadership
{
    // A question beyond this limit is dropped during recovery. Its server times out and asks again.
    private const int MaxParkedPerServer = 65_536;

    private readonly Node _node;
    private readonly Dictionary<uint, Member> _members = [];
    private readonly Dictionary<InboundConnection, Member> _sessions = [];
    private readonly HashSet<uint> _awaited;
    private readonly Rebalancer? _rebalancer;
    private Roster _roster;

    /// <summary>
    /// Starts a term. <paramref name="roster"/> must have been read after the term was taken. A server that joins later then sees this
    /// term from the start, so it cannot hold grants from an earlier balancer, and recovery need not wait for it.
    /// </summary>
    public Leadership(Node node, Roster roster, BalancerOptions options)
    {
        (_node, _roster, Term) = (node, roster, roster.Balancer.Term);
        Table = new Gmdt(Term, new Placement(options.Placement), new Ranges(options.GrantSize));
        Table.Map.NoteReserved(roster.NextIno);
        _rebalancer = options.Rebalance || Table.Ranges.AreAuto ? new Rebalancer(Table, options) : null;
        _awaited = [.. roster.Members.Select(member => member.Incarnation)];
    }

    public uint Term { get; }

    public Gmdt Table { get; }

    public bool IsRecovering => _awaited.Count > 0;

    public long Messages { get; private set; }

    public long Keys { get; private set; }

    public Member? Find(uint incarnation) => _members.GetValueOrDefault(incarnation);

    public Message Join(InboundConnection connection, Join join)
    {
        Messages++;
        string? refusal = join.Term != Term ? $"this balancer has term {Term}, not {join.Term}"
            : _roster.IsGone(join.Incarnation) ? $"incarnation {join.Incarnation} has ended"
            : join.Session <= Find(join.Incarnation)?.Session || _sessions.ContainsKey(connection) ? "a newer session has begun"
            : null;
        if (refusal is not null)
        {
            return Failure.Unavailable(refusal);
        }

        var member = Find(join.Incarnation) ?? (_members[join.Incarnation] = new Member(_node, join.Incarnation));
        member.Connection?.Close(Failure.Unavailable("a newer session has begun"));
        (member.Connection, member.Session, member.IsOld) = (connection, join.Session, !connection.Features.HasFlag(Features.AutoRanges));
        _sessions.Add(connection, member);
        Table.OldServers = _members.Values.Count(known => known.IsOld);
        return new Joined((uint)(Table.Ranges.AreAuto ? Ranges.FallbackSize : Table.Ranges.Size), WantsLoad: _rebalancer is not null)
        {
            IsAuto = Table.Ranges.AreAuto && !member.IsOld,
        };
    }

    public Message Report(InboundConnection connection, Report report)
    {
        if (Hear(connection) is not { IsAttached: false } member)
        {
            return Failure.Unavailable("a report must follow a join");
        }

        Keys += report.Holdings.Count;
        foreach (var held in report.Holdings)
        {
            if (!Table.Restore(member, held))
            {
                _node.Log.ConflictingReport(member.Incarnation, held.Key);
                return Failure.Unavailable($"another server hosts {held.Key}");
            }
        }

        if (report.IsLast)
        {
            Table.Attach(member);
            StopAwaiting(member.Incarnation);
        }

        return new Done();
    }

    /// <summary>
    /// Handles a server's keeps, releases and questions. Returns false if the server has not completed a report on this connection.
    /// </summary>
    public bool Answer(InboundConnection connection, Asks asks)
    {
        if (Hear(connection) is not { IsAttached: true } member)
        {
            return false;
        }

        Keys += asks.Keeps.Count + asks.Releases.Count + asks.Questions.Count;
        (member.HasRoom, member.IsDraining) = (asks.HasRoom, asks.IsDraining);
        foreach (var kept in asks.Keeps)
        {
            Table.Keep(member, kept);
        }

        foreach (var released in asks.Releases)
        {
            Table.Release(member, released);
        }

        foreach (var ask in asks.Questions)
        {
            if (!IsRecovering)
            {
                Table.Answer(member, ask);
            }
            else if (member.Parked.Count < MaxParkedPerServer)
            {
                member.Parked[ask.Key] = ask;
            }
        }

        return true;
    }

    public bool Weigh(InboundConnection connection, Load load)
    {
        if (Hear(connection) is not { IsAttached: true } member)
        {
            return false;
        }

        if (!IsRecovering)
        {
            _rebalancer?.Hear(member, load);
        }

        return true;
    }

    /// <summary>
    /// Does the periodic work, and sends every server a heartbeat. Heartbeats go in this direction so that idle servers, however many,
    /// send the balancer nothing.
    /// </summary>
    public void OnHeartbeat()
    {
        if (!IsRecovering)
        {
            Table.Drain();
            _rebalancer?.OnHeartbeat();
        }

        Table.Attached.ForEach(member => member.Flush());
    }

    public void OnClosed(InboundConnection connection)
    {
        if (_sessions.Remove(connection, out var member))
        {
            Table.Detach(member);
        }
    }

    /// <summary>
    /// Frees the keys of the servers that are no longer in the roster. Each has either left, or been expelled after its lease ended.
    /// </summary>
    public void Observe(Roster roster)
    {
        _roster = roster;
        Table.Map.NoteReserved(roster.NextIno);
        foreach (var member in _members.Values.Where(member => roster.IsGone(member.Incarnation)).ToList())
        {
            member.Connection?.Close(Failure.Unavailable($"incarnation {member.Incarnation} has ended"));
            _members.Remove(member.Incarnation);
            Table.OldServers -= member.IsOld ? 1 : 0;
            Table.Expel(member);
        }

        foreach (uint incarnation in _awaited.Where(roster.IsGone).ToList())
        {
            StopAwaiting(incarnation);
        }
    }

    public void End()
    {
        foreach (var connection in _sessions.Keys.ToList())
        {
            connection.Close(Failure.Unavailable($"term {Term} has ended"));
        }
    }

    private Member? Hear(InboundConnection connection)
    {
        if (_sessions.TryGetValue(connection, out var member))
        {
            Messages++;
            member.WasHeard = true;
        }

        return member;
    }

    private void StopAwaiting(uint incarnation)
    {
        if (!_awaited.Remove(incarnation) || IsRecovering)
        {
            return;
        }

        _node.Log.Recovered(Term, Table.Count);
        foreach (var member in Table.Attached)
        {
            foreach (var ask in member.Parked.Values)
            {
                Table.Answer(member, ask);
            }

            member.Parked.Clear();
        }
    }
}
