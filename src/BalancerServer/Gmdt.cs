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
/// </summary>
internal sealed class Gmdt(uint term, Placement placement, Ranges ranges)
{
    private const int GrantCounterBits = 40;
    private const int DrainedAtOnce = 1024;

    private readonly Dictionary<InodeKey, Hosting> _keys = [];

    // By range, whether or not that is held.
    private readonly Dictionary<InodeKey, HashSet<InodeKey>> _exceptions = [];

    // What is under recall, and the questions that wait for it, the taker's first. One for each server and key at most.
    private readonly Dictionary<InodeKey, List<(Member Asker, Ask Ask)>> _recalls = [];

    // With the term on top, no two grants ever share a number.
    private ulong _lastGrant = (ulong)term << GrantCounterBits;

    public List<Member> Attached { get; } = [];

    /// <summary>The servers that keys can be placed on. If all are draining, they all have to do.</summary>
    public List<Member> Candidates =>
        Attached.Exists(member => member.IsDraining) && Attached.FindAll(member => !member.IsDraining) is { Count: > 0 } open ? open : Attached;

    public Ranges Ranges => ranges;

    public int Count => _keys.Count;

    public long Migrations { get; private set; }

    public IEnumerable<(InodeKey Key, uint Host)> Hosts => _keys.Select(pair => (pair.Key, pair.Value.Host.Incarnation));

    /// <summary>The servers that have a recall to answer.</summary>
    public HashSet<Member> Owing => [.. _recalls.Keys.Select(key => _keys[key].Host)];

    public Member? HostOf(InodeKey key) => _keys.TryGetValue(key, out var hosting) ? hosting.Host : HolderAround(key);

    public void Answer(Member asker, Ask ask)
    {
        var key = ask.Key;
        bool hasGrant = _keys.TryGetValue(key, out var hosting);
        var host = hasGrant ? hosting.Host : HolderAround(key);
        if (host is null)
        {
            Place(asker, ask);
        }
        else if (_recalls.Count > 0 && _recalls.TryGetValue(hasGrant ? key : ranges.Of(key.Ino), out var waiting))
        {
            int earlier = waiting.FindIndex(waiter => waiter.Asker == asker && waiter.Ask.Key == key);
            CollectionsMarshal.SetCount(waiting, waiting.Count + (earlier < 0 ? 1 : 0));
            waiting[earlier < 0 ? ^1 : earlier] = (asker, ask);
        }
        else if (host == asker)
        {
            // It has evicted the key, or its question crossed a grant. The new number voids any release on its way.
            Grant(key, asker);
        }
        else if (ask.Intent == Intent.Take)
        {
            _recalls.Add(key, [(asker, ask)]);
            host.Send(new Order(OrderKind.Recall, key, asker.Incarnation, hasGrant ? hosting.Grant : Record(key, host, ++_lastGrant)));
        }
        else
        {
            asker.Send(new Order(OrderKind.Decision, key, host.Incarnation, 0));
        }
    }

    public void Release(Member member, Holding released)
    {
        if (_keys.TryGetValue(released.Key, out var hosting) && hosting.Host == member && hosting.Grant == released.Grant)
        {
            Migrations += _recalls.ContainsKey(released.Key) ? 1 : 0;
            Free(released.Key, member, wasReleased: true);
        }
    }

    /// <summary>The holder of a range that is being recalled keeps a key that is in use.</summary>
    public void Keep(Member member, Holding kept)
    {
        if (!_keys.ContainsKey(kept.Key) && HolderAround(kept.Key) == member)
        {
            Record(kept.Key, member, kept.Grant);
        }
    }

    /// <summary>False if another server hosts the key, which no correct server can report.</summary>
    public bool Restore(Member member, Holding held)
    {
        bool known = _keys.TryGetValue(held.Key, out var hosting);
        if (known && hosting.Host != member)
        {
            return false;
        }

        member.ReportedKeys += known && hosting.Session == member.Session ? 0 : WeightOf(held.Key);
        Record(held.Key, member, held.Grant);
        return true;
    }

    /// <summary>A report is complete: grants and releases that were lost with an earlier connection are settled by it.</summary>
    public void Attach(Member member)
    {
        member.IsAttached = true;
        Attached.Add(member);
        foreach (var (key, waiting) in _recalls)
        {
            if (_keys[key] is var hosting && hosting.Host == member && hosting.Session == member.Session)
            {
                member.Send(new Order(OrderKind.Recall, key, waiting[0].Asker.Incarnation, hosting.Grant));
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
            var keys = _keys.Where(pair => pair.Value.Host is { IsDraining: true, IsAttached: true } && !_recalls.ContainsKey(pair.Key));
            foreach (var (key, _) in keys.Take(DrainedAtOnce).ToList())
            {
                Answer(placement.Choose(key, WeightOf(key), candidates[0], candidates), new Ask(key, Intent.Take, default));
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

    private int WeightOf(InodeKey key) => ranges.IsRange(key) ? ranges.Size : 1;

    private Member? HolderAround(InodeKey key) => ranges.AreOn && _keys.TryGetValue(ranges.Of(key.Ino), out var range) ? range.Host : null;

    private void Place(Member asker, Ask ask)
    {
        var candidates = Candidates;
        var near = ask.Near != default && HostOf(ask.Near) is { IsAttached: true } parents ? parents : asker;
        near = IsPassedOver(near) ? candidates[0] : near;
        bool isForAsker = ask.Intent == Intent.Take || (ask.Intent == Intent.Adopt && !IsPassedOver(asker));
        var host = isForAsker ? asker : placement.Choose(ask.Key, WeightOf(ask.Key), near, candidates);
        Grant(ask.Key, host);
        if (host != asker)
        {
            asker.Send(new Order(OrderKind.Decision, ask.Key, host.Incarnation, 0));
        }

        // One order for each server is cheaper than a question from each, but not while tables are full and ranges come and go.
        if (ranges.IsRange(ask.Key) && asker.HasRoom)
        {
            foreach (var other in Attached.Where(other => other != host && other != asker))
            {
                other.Send(new Order(OrderKind.News, ask.Key, host.Incarnation, 0));
            }
        }

        bool IsPassedOver(Member member) => member.IsDraining && candidates != Attached;
    }

    private void Grant(InodeKey key, Member host)
    {
        if (ranges.IsRange(key) && _exceptions.TryGetValue(key, out var exceptions))
        {
            foreach (var exception in exceptions)
            {
                host.Send(new Order(OrderKind.Except, exception, 0, 0));
            }
        }

        host.Send(new Order(OrderKind.Decision, key, host.Incarnation, Record(key, host, ++_lastGrant)));
    }

    private ulong Record(InodeKey key, Member host, ulong grant)
    {
        CollectionsMarshal.GetValueRefOrAddDefault(_keys, key, out bool existed) = new Hosting(host, grant, host.Session);
        host.HostedKeys += existed ? 0 : WeightOf(key);
        if (!existed && ranges.AreOn && !ranges.IsRange(key))
        {
            (CollectionsMarshal.GetValueRefOrAddDefault(_exceptions, ranges.Of(key.Ino), out _) ??= []).Add(key);
        }

        return grant;
    }

    private void FreeAll(Member host, Func<Hosting, bool> which)
    {
        // Ranges first, or a question that waits for one of their keys would be put to the same host again.
        var keys = _keys.Where(pair => pair.Value.Host == host && which(pair.Value)).Select(pair => pair.Key).OrderByDescending(ranges.IsRange);
        keys.ToList().ForEach(key => Free(key, host, wasReleased: false));
    }

    private void Free(InodeKey key, Member host, bool wasReleased)
    {
        _keys.Remove(key);
        host.HostedKeys -= WeightOf(key);
        var waiting = _recalls.Count > 0 && _recalls.Remove(key, out var all) ? all.FindAll(waiter => waiter.Asker.IsAttached) : null;
        if (wasReleased && waiting is [(var taker, { Intent: Intent.Take } ask), ..] && ask.Key == key)
        {
            // It stays an exception, which only a release proves that the holder of its range knows of.
            waiting.RemoveAt(0);
            Grant(key, taker);
        }
        else if (ranges.AreOn && _exceptions.TryGetValue(ranges.Of(key.Ino), out var exceptions) && exceptions.Remove(key))
        {
            HolderAround(key)?.Send(new Order(OrderKind.Return, key, 0, 0));
            if (exceptions.Count == 0)
            {
                _exceptions.Remove(ranges.Of(key.Ino));
            }
        }

        for (int i = 0; i < waiting?.Count; i++)
        {
            Answer(waiting[i].Asker, waiting[i].Ask);
        }
    }

    /// <summary><paramref name="Session"/> is the one in which the key was last granted or reported.</summary>
    private readonly record struct Hosting(Member Host, ulong Grant, uint Session);
}
