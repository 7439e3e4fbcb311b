using System.Runtime.InteropServices;
using Bwmms.MdtCache;
using Bwmms.Protocol;

namespace Bwmms.BalancerServer;

/// <summary>
/// The global table: the host of every active key and range. A grant ends in three ways only: a release that carries its
/// latest number, a complete report that does not name it, or the end of the host's incarnation. A key is granted only
/// while it has no host, or again to the host that it has. That is all that keeps hosts unique.
/// <para>
/// A key with no grant of its own is hosted by the holder of its range. One with a grant of its own is an exception to
/// the range, and the holder knows that before anyone else can have the key: from the range's grant, or from a recall.
/// </para>
/// <para>
/// Under <see cref="Ranges.Auto"/>, <see cref="Split"/> and <see cref="Merge"/> change the shape of what one server holds, and never who
/// hosts a number. Each is one order with a new grant number, so a server has either shape, and its next report says which.
/// </para>
/// </summary>
internal sealed class Gmdt(uint term, Placement placement, Ranges ranges)
{
    private const int GrantCounterBits = 40;
    private const int DrainedAtOnce = 1024;

    private readonly GrantRecords _grants = new(ranges);

    // What is under recall, and the questions that wait for it, the taker's first. One for each server and key at most.
    private readonly Dictionary<InodeKey, List<(Member Asker, Ask Ask)>> _recalls = [];

    // With the term on top, no two grants ever share a number.
    private ulong _lastGrant = (ulong)term << GrantCounterBits;

    public List<Member> Attached { get; } = [];

    /// <summary>The servers that keys can be placed on. If all are draining, they all have to do.</summary>
    public List<Member> Candidates =>
        Attached.Exists(member => member.IsDraining) && Attached.FindAll(member => !member.IsDraining) is { Count: > 0 } open ? open : Attached;

    public Ranges Ranges => ranges;

    public RangeMap Map => _grants.Map;

    /// <summary>Members of release 0.1.0. While there are any, new ranges have the fallback size, and none is split or merged.</summary>
    public int OldServers { get; set; }

    public bool CanReshape => ranges.AreAuto && OldServers == 0;

    public uint NewRangeSize => !ranges.AreAuto ? (uint)ranges.Size : CanReshape ? Map.NewRangeSize(Attached.Count) : Ranges.FallbackSize;

    public int Count => _grants.All.Count;

    public int RangeCount => _grants.RangeCount;

    public long Migrations { get; private set; }

    public long Splits { get; private set; }

    public long Merges { get; private set; }

    public long ReshapingsUndone { get; private set; }

    public IEnumerable<(InodeKey Key, uint Host)> Hosts => _grants.All.Select(pair => (pair.Key, pair.Value.Host.Incarnation));

    /// <summary>The servers that have a recall to answer.</summary>
    public HashSet<Member> Owing => [.. _recalls.Keys.Select(key => _grants[key].Host)];

    public Member? HostOf(InodeKey key) => GrantFor(key) is { } granted ? _grants[granted].Host : null;

    /// <inheritdoc cref="GrantRecords.GrantFor"/>
    public InodeKey? GrantFor(InodeKey key) => _grants.GrantFor(key);

    /// <summary>Its host can be sent orders, and nobody is waiting for it.</summary>
    public bool IsSettled(InodeKey granted) => _grants[granted].Host.IsAttached && !_recalls.ContainsKey(granted);

    public void Answer(Member asker, Ask ask)
    {
        bool isForAnySize = ranges.AreAuto && ranges.IsRange(ask.Key);
        ask = isForAnySize && asker.IsOld ? ask with { Key = RangeKey.Around(ask.Key.Ino, Ranges.FallbackSize) } : ask;
        var granted = isForAnySize && asker.IsOld ? Map.Overlapping(ask.Key).Cast<InodeKey?>().FirstOrDefault() : GrantFor(ask.Key);
        if (granted is not { } grant)
        {
            Place(asker, isForAnySize && !asker.IsOld ? Sized(ask) : ask);
            return;
        }

        var (key, host) = (isForAnySize ? grant : ask.Key, _grants[grant].Host);
        if (_recalls.Count > 0 && _recalls.TryGetValue(grant, out var waiting))
        {
            int earlier = waiting.FindIndex(waiter => waiter.Asker == asker && waiter.Ask.Key == ask.Key);
            CollectionsMarshal.SetCount(waiting, waiting.Count + (earlier < 0 ? 1 : 0));
            waiting[earlier < 0 ? ^1 : earlier] = (asker, ask);
        }
        else if (host == asker)
        {
            // It has evicted the key, or its question crossed a grant. The new number voids any release on its way.
            if (!asker.UnsentRanges.Contains(key))
            {
                Grant(key, asker);
            }
        }
        else if (ask.Intent == Intent.Take || !CanBeTold(asker, key))
        {
            _recalls.Add(key, [(asker, ask)]);
            Recall(key, host, asker, key == grant ? _grants[key].Grant : Record(key, host, ++_lastGrant));
        }
        else
        {
            asker.Send(new Order(OrderKind.Decision, key, host.Incarnation, 0));
        }
    }

    /// <summary>Moves a key or a range. A part of a granted range is first split off it.</summary>
    public void Move(InodeKey key, Member taker)
    {
        while (CanReshape && ranges.IsRange(key) && Map.Around(key.Ino) is { } whole && whole.Version > key.Version && IsSettled(whole))
        {
            Split(whole);
        }

        Answer(taker, new Ask(key, Intent.Take, default));
    }

    /// <summary>The range is settled, and has more than one number.</summary>
    public void Split(InodeKey range)
    {
        var host = _grants[range].Host;
        _grants.Remove(range);
        _lastGrant++;
        Array.ForEach(range.Halves(), half => Record(half, host, _lastGrant));
        SendExceptions(range, host);
        host.Send(new Order(OrderKind.Split, range, host.Incarnation, _lastGrant));
        Splits++;
    }

    /// <summary>Makes one range of a span and all the ranges in it, which are settled and are one server's.</summary>
    public void Merge(InodeKey span)
    {
        var parts = Map.Overlapping(span).ToList();
        var host = _grants[parts[0]].Host;
        parts.ForEach(_grants.Remove);
        Grant(span, host);
        Merges++;
    }

    public void Release(Member member, Holding released)
    {
        if (_grants.TryGet(released.Key, out var hosting) && hosting.Host == member && hosting.Grant == released.Grant)
        {
            Migrations += _recalls.ContainsKey(released.Key) ? 1 : 0;
            Free(released.Key, member, wasReleased: true);
        }
    }

    /// <summary>The holder of a range that is being recalled keeps a key that is in use.</summary>
    public void Keep(Member member, Holding kept)
    {
        if (!_grants.All.ContainsKey(kept.Key) && HostOf(kept.Key) == member)
        {
            Record(kept.Key, member, kept.Grant);
        }
    }

    /// <summary>False if another server hosts the key, which no correct server can report.</summary>
    public bool Restore(Member member, Holding held)
    {
        bool known = _grants.TryGet(held.Key, out var hosting);
        List<InodeKey> reshaped = !known && ranges.AreAuto && ranges.IsRange(held.Key) ? [.. Map.Overlapping(held.Key)] : [];
        if ((known && hosting.Host != member) || reshaped.Exists(range => _grants[range].Host != member))
        {
            return false;
        }

        var waiting = reshaped.SelectMany(range => UndoReshaping(range, held.Key)).ToList();
        member.ReportedKeys += known && hosting.Session == member.Session ? 0 : _grants.WeightOf(held.Key);
        Record(held.Key, member, held.Grant);
        waiting.ForEach(waiter => Answer(waiter.Asker, waiter.Ask));
        return true;
    }

    /// <summary>A report is complete: grants and releases that were lost with an earlier connection are settled by it.</summary>
    public void Attach(Member member)
    {
        member.IsAttached = true;
        Attached.Add(member);
        foreach (var (key, waiting) in _recalls)
        {
            if (_grants[key] is var hosting && hosting.Host == member && hosting.Session == member.Session)
            {
                Recall(key, member, waiting[0].Asker, hosting.Grant);
            }
        }

        if (member.HostedKeys > member.ReportedKeys)
        {
            FreeAll(member, hosting => hosting.Session != member.Session);
        }
    }

    /// <summary>A draining server gives back what is unused by itself. This moves some of what it is still using.</summary>
    public void Drain()
    {
        var candidates = Candidates;
        if (candidates != Attached && Attached.Exists(member => member is { IsDraining: true, HostedKeys: > 0 }))
        {
            var keys = _grants.All.Where(pair => pair.Value.Host is { IsDraining: true, IsAttached: true } && !_recalls.ContainsKey(pair.Key));
            foreach (var (key, _) in keys.Take(DrainedAtOnce).ToList())
            {
                Move(key, placement.Choose(key, _grants.WeightOf(key), candidates[0], candidates));
            }
        }
    }

    /// <summary>Its connection is gone. It keeps its keys, since it may go on serving them.</summary>
    public void Detach(Member member)
    {
        Attached.Remove(member);
        member.EndSession();
    }

    /// <summary>Its incarnation has ended.</summary>
    public void Expel(Member member)
    {
        Detach(member);
        if (member.HostedKeys > 0)
        {
            FreeAll(member, _ => true);
        }
    }

    /// <summary>An old server knows only ranges of the fallback size. Any other is recalled when it asks about a number in it.</summary>
    private bool CanBeTold(Member member, InodeKey key) =>
        !member.IsOld || !ranges.AreAuto || !ranges.IsRange(key) || key.Version == Ranges.FallbackSize;

    /// <summary>Chooses the range for a question about a number that is in none. A server that has reserved numbers says which it wants.</summary>
    private Ask Sized(Ask ask)
    {
        bool isReserved = CanReshape && ask.Intent == Intent.Adopt
            && ranges.IsRange(ask.Near) && ranges.Allow(ask.Near) && ask.Near.Covers(ask.Key.Ino);
        Map.NoteReserved(isReserved ? ask.Near.LastIno() + 1 : 0);
        var range = Map.LargestFree(ask.Key.Ino, isReserved ? ask.Near.Version : NewRangeSize, mayPassTheEnd: !CanReshape);

        // What is left beside a smaller range must not be placed on an old server.
        return ask with { Key = range, Intent = CanReshape || range.Version == Ranges.FallbackSize ? ask.Intent : Intent.Take };
    }

    /// <summary>
    /// A split or a merge was lost with a connection, and the server has reported the shape from before. The rest of a merged range stays
    /// that server's until its report is complete, since a later page may name it. Returns the questions that waited for the range.
    /// </summary>
    private List<(Member Asker, Ask Ask)> UndoReshaping(InodeKey range, InodeKey reported)
    {
        var hosting = _grants[range];
        _grants.Remove(range);
        ReshapingsUndone++;
        for (var rest = range; rest.Version > reported.Version; rest = RangeKey.Around(reported.Ino, rest.Version / 2))
        {
            var other = Array.Find(rest.Halves(), half => !half.Covers(reported.Ino));
            _grants.Set(other, hosting);
        }

        // A move of the range itself is dropped, as that range is no more.
        return _recalls.Remove(range, out var waiting)
            ? waiting.FindAll(waiter => waiter.Asker.IsAttached && !(waiter.Ask.Key == range && waiter.Ask.Intent == Intent.Take))
            : [];
    }

    private void Place(Member asker, Ask ask)
    {
        var candidates = Candidates;
        var near = ask.Near != default && HostOf(ask.Near) is { IsAttached: true } parents ? parents : asker;
        near = IsPassedOver(near) ? candidates[0] : near;
        bool isForAsker = ask.Intent == Intent.Take || (ask.Intent == Intent.Adopt && !IsPassedOver(asker));
        var host = isForAsker ? asker : placement.Choose(ask.Key, _grants.WeightOf(ask.Key), near, candidates);
        Grant(ask.Key, host);
        if (host != asker)
        {
            asker.Send(new Order(OrderKind.Decision, ask.Key, host.Incarnation, 0));
        }

        // One order for each server is cheaper than a question from each, but not while tables are full and ranges come and go.
        if (ranges.IsRange(ask.Key) && asker.HasRoom)
        {
            Announce(ask.Key, host, asker);
        }

        bool IsPassedOver(Member member) => member.IsDraining && candidates != Attached;
    }

    private void Announce(InodeKey range, Member host, Member knowing)
    {
        foreach (var other in Attached.Where(other => other != host && other != knowing && CanBeTold(other, range)))
        {
            other.Send(new Order(OrderKind.News, range, host.Incarnation, 0));
        }
    }

    private void Grant(InodeKey key, Member host)
    {
        SendExceptions(key, host);
        host.Send(new Order(OrderKind.Decision, key, host.Incarnation, Record(key, host, ++_lastGrant)));
    }

    /// <summary>An old server will get only a part of a range, so the host must not take it for the next host of the whole.</summary>
    private void Recall(InodeKey key, Member host, Member asker, ulong grant) =>
        host.Send(new Order(OrderKind.Recall, key, CanBeTold(asker, key) ? asker.Incarnation : 0, grant));

    private void SendExceptions(InodeKey key, Member host)
    {
        foreach (var exception in _grants.ExceptionsTo(key))
        {
            host.Send(new Order(OrderKind.Except, exception, 0, 0));
        }
    }

    private ulong Record(InodeKey key, Member host, ulong grant)
    {
        _grants.Set(key, new Hosting(host, grant, host.Session));
        return grant;
    }

    private void FreeAll(Member host, Func<Hosting, bool> which)
    {
        // Ranges first, or a question that waits for one of their keys would be put to the same host again.
        foreach (var key in _grants.All.Where(pair => IsToGo(pair.Value)).Select(pair => pair.Key).OrderByDescending(ranges.IsRange).ToList())
        {
            // Freeing one answers the questions that waited for it, which may grant a later one to this host again.
            if (IsToGo(_grants[key]))
            {
                Free(key, host, wasReleased: false);
            }
        }

        bool IsToGo(Hosting hosting) => hosting.Host == host && which(hosting);
    }

    private void Free(InodeKey key, Member host, bool wasReleased)
    {
        _grants.Remove(key);
        var waiting = _recalls.Count > 0 && _recalls.Remove(key, out var all) ? all.FindAll(waiter => waiter.Asker.IsAttached) : null;
        if (wasReleased && waiting is [(var taker, { Intent: Intent.Take } ask), ..] && ask.Key == key)
        {
            // It stays an exception, which only a release proves that the holder of its range knows of.
            waiting.RemoveAt(0);
            Grant(key, taker);
            if (ranges.IsRange(key))
            {
                Announce(key, taker, knowing: host);
            }
        }
        else if (ranges.AreOn && !ranges.IsRange(key))
        {
            HostOf(key)?.Send(new Order(OrderKind.Return, key, 0, 0));
        }

        for (int i = 0; i < waiting?.Count; i++)
        {
            Answer(waiting[i].Asker, waiting[i].Ask);
        }
    }
}
