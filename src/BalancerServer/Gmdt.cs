using System.Runtime.InteropServices;
using Bwmms.MdtCache;
using Bwmms.Protocol;

namespace Bwmms.BalancerServer;

/// <summary>
/// The global metadata distribution table (GMDT): the host of every active key and range, and the rules that keep each host unique.
/// </summary>
/// <remarks>
/// A key is granted only while it has no host, or again to its present host. To move a key, the table sends the host a recall, queues all
/// questions about the key, and grants the key to the taker when the release arrives. A grant ends in only three ways:
/// 1. The host releases it, quoting the latest grant number.
/// 2. The host reconnects, and its complete report does not list the grant.
/// 3. The host's incarnation ends.
///
/// A key with no grant of its own is hosted by the holder of its range. A key with its own grant is an exception to the range. The
/// range's holder learns of an exception before any other server can have the key, either with the range's grant or from a recall.
///
/// Under <see cref="Ranges.Auto"/>, <see cref="Split"/> and <see cref="Merge"/> change how one server's numbers are divided into ranges,
/// never who hosts a number. Each is a single order with a new grant number. So the server has either the old shape or the new one, and
/// if the connection breaks, its next report shows which.
/// </remarks>
internal sealed class Gmdt(uint term, Placement placement, Ranges ranges)
{
    private const int GrantCounterBits = 40;
    private const int DrainedAtOnce = 1024;

    private readonly GrantRecords _grants = new(ranges);

    // The keys and ranges that are being recalled, each with the questions that wait for its release. The question that caused the recall
    // is first. A repeated question from the same server about the same key replaces the earlier one.
    private readonly Dictionary<InodeKey, List<(Member Asker, Ask Ask)>> _recalls = [];

    // The term is in the high bits, so grant numbers are unique across terms.
    private ulong _lastGrant = (ulong)term << GrantCounterBits;

    public List<Member> Attached { get; } = [];

    /// <summary>The servers that keys can be placed on: those that are not draining or, if all are draining, all of them.</summary>
    public List<Member> Candidates =>
        Attached.Exists(member => member.IsDraining) && Attached.FindAll(member => !member.IsDraining) is { Count: > 0 } open ? open : Attached;

    public Ranges Ranges => ranges;

    public RangeMap Map => _grants.Map;

    /// <summary>
    /// How many members run release 0.1.0. While there are any, new ranges have the fallback size, and none is split or merged.
    /// </summary>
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

    /// <summary>The servers that have not yet answered a recall.</summary>
    public HashSet<Member> Owing => [.. _recalls.Keys.Select(key => _grants[key].Host)];

    public Member? HostOf(InodeKey key) => GrantFor(key) is { } granted ? _grants[granted].Host : null;

    /// <inheritdoc cref="GrantRecords.GrantFor"/>
    public InodeKey? GrantFor(InodeKey key) => _grants.GrantFor(key);

    /// <summary>Whether a grant can be split, merged or moved now: its host is connected, and no recall of it is in progress.</summary>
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
            // The host itself asks: it has evicted the key, or its question crossed a grant. Granting again under a new number closes
            // this race:
            // 1. The host's question crosses a grant of the same key.
            // 2. The host accepts that grant, evicts the key, and sends a release.
            // 3. The balancer answers the question, so the host serves the key again.
            // 4. The release arrives. If its number still matched, it would free a key that is being served.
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

    /// <summary>Replaces a range by its two halves, on the same host. The range must be settled, and have more than one number.</summary>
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

    /// <summary>Replaces all the ranges in a span by one range. They must all be settled, and have the same host.</summary>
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

    /// <summary>Gives a key a grant of its own, because its host is releasing the key's recalled range while the key is still in use.</summary>
    public void Keep(Member member, Holding kept)
    {
        if (!_grants.All.ContainsKey(kept.Key) && HostOf(kept.Key) == member)
        {
            Record(kept.Key, member, kept.Grant);
        }
    }

    /// <summary>
    /// Records one grant from a server's report. Returns false if another server hosts the key, which a correct server never reports.
    /// </summary>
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

    /// <summary>
    /// Completes a server's report, which repairs whatever was lost with its previous connection. Pending recalls are sent again, and
    /// grants that the report did not list are freed.
    /// </summary>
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

    /// <summary>
    /// Moves a batch of keys off the draining servers. Such a server releases its unused keys itself, but not those that it keeps using.
    /// </summary>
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

    /// <summary>
    /// Handles the loss of a server's connection. The server keeps its grants, since it may still be serving them under its lease.
    /// </summary>
    public void Detach(Member member)
    {
        Attached.Remove(member);
        member.EndSession();
    }

    /// <summary>Frees all the grants of a server whose incarnation has ended.</summary>
    public void Expel(Member member)
    {
        Detach(member);
        if (member.HostedKeys > 0)
        {
            FreeAll(member, _ => true);
        }
    }

    /// <summary>
    /// Whether a server can understand an order about this key. Release 0.1.0 knows only ranges of the fallback size, so when such a
    /// server asks about a number in any other range, that range is recalled.
    /// </summary>
    private bool CanBeTold(Member member, InodeKey key) =>
        !member.IsOld || !ranges.AreAuto || !ranges.IsRange(key) || key.Version == Ranges.FallbackSize;

    /// <summary>
    /// Chooses the range to grant for a number that no range covers. A server that has just reserved new numbers names the range that it
    /// wants in <see cref="Ask.Near"/>.
    /// </summary>
    private Ask Sized(Ask ask)
    {
        bool isReserved = CanReshape && ask.Intent == Intent.Adopt
            && ranges.IsRange(ask.Near) && ranges.Allow(ask.Near) && ask.Near.Covers(ask.Key.Ino);
        Map.NoteReserved(isReserved ? ask.Near.LastIno() + 1 : 0);
        var range = Map.LargestFree(ask.Key.Ino, isReserved ? ask.Near.Version : NewRangeSize, mayPassTheEnd: !CanReshape);

        // The free gap beside a smaller range can itself be smaller than the fallback size. An old server could not hold such a range, so
        // Take places it on the asker, which is a new server.
        return ask with { Key = range, Intent = CanReshape || range.Version == Ranges.FallbackSize ? ask.Intent : Intent.Take };
    }

    /// <summary>
    /// Restores the shape that a server has reported, after a split or merge order was lost with its connection. The rest of a merged
    /// range stays granted to that server until its report is complete, since a later page may list it. Returns the questions that were
    /// waiting for <paramref name="range"/>.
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

        // A request to take the undone range itself is dropped, since that range no longer exists.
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

        // Telling every server now is cheaper than answering a question from each. That does not hold once tables are full, because
        // ranges are then evicted and granted again all the time.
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

    /// <summary>
    /// Sends a recall, which normally names the taker so that the host can keep a hint. If the taker is an old server, it will get only
    /// part of the range, so the recall names no taker.
    /// </summary>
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
        // Free ranges before keys. Freeing a key answers the questions that wait for it, and if this host's range still covered the key,
        // they would be directed to this host again.
        foreach (var key in _grants.All.Where(pair => IsToGo(pair.Value)).Select(pair => pair.Key).OrderByDescending(ranges.IsRange).ToList())
        {
            // Check again: freeing an earlier key answered its waiting questions, which may have granted this key to the host anew.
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
            // Hand the key straight to the taker, so that it stays an exception to its range. This needs a release: only that proves that
            // the range's holder received the recall, and so knows of the exception.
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
