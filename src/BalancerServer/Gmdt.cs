using Bwmms.MdtCache;
using Bwmms.Protocol;

namespace Bwmms.BalancerServer;

/// <summary>
/// The global table: the host of every active key. A key leaves its host in three ways only: a release that carries
/// its latest grant number, a complete report that does not name it, or the end of the host's incarnation. A key is
/// granted only while it has no host, or again to the host that it has. That is all that keeps hosts unique.
/// </summary>
internal sealed class Gmdt(uint term, Placement placement)
{
    private const int GrantCounterBits = 40;

    private readonly Dictionary<InodeKey, Hosting> _keys = [];

    // Keys under recall, and who asked about each meanwhile, the first taker first. One question a server at most.
    private readonly Dictionary<InodeKey, List<(Member Asker, Ask Ask)>> _recalls = [];

    // With the term on top, no two grants ever share a number.
    private ulong _lastGrant = (ulong)term << GrantCounterBits;

    /// <summary>The servers that keys can be placed on.</summary>
    public List<Member> Attached { get; } = [];

    public int Count => _keys.Count;

    public long Migrations { get; private set; }

    public IEnumerable<(InodeKey Key, uint Host)> Hosts => _keys.Select(pair => (pair.Key, pair.Value.Host.Incarnation));

    public void Answer(Member asker, Ask ask)
    {
        if (_recalls.TryGetValue(ask.Key, out var waiting))
        {
            Wait(waiting, asker, ask);
        }
        else if (!_keys.TryGetValue(ask.Key, out var hosting))
        {
            var host = ask.Intent == Intent.Place ? placement.Choose(ask.Key, Near(asker, ask), Attached) : asker;
            host.HostedKeys++;
            Grant(ask.Key, host);
            if (host != asker)
            {
                Hint(asker, ask.Key, host);
            }
        }
        else if (hosting.Host == asker)
        {
            // It has evicted the key, or its question crossed a grant. The new number voids any release on its way.
            Grant(ask.Key, asker);
        }
        else if (ask.Intent == Intent.Take)
        {
            _recalls.Add(ask.Key, [(asker, ask)]);
            Recall(ask.Key, asker);
        }
        else
        {
            Hint(asker, ask.Key, hosting.Host);
        }
    }

    public void Release(Member member, Holding released)
    {
        if (_keys.TryGetValue(released.Key, out var hosting) && hosting.Host == member && hosting.Grant == released.Grant)
        {
            Migrations += _recalls.ContainsKey(released.Key) ? 1 : 0;
            Free(released.Key, member);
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

        member.HostedKeys += known ? 0 : 1;
        member.ReportedKeys += known && hosting.Session == member.Session ? 0 : 1;
        _keys[held.Key] = new Hosting(member, held.Grant, member.Session);
        return true;
    }

    /// <summary>A report is complete: grants and releases that were lost with an earlier connection are settled by it.</summary>
    public void Attach(Member member)
    {
        member.IsAttached = true;
        Attached.Add(member);
        foreach (var (key, waiting) in _recalls)
        {
            if (_keys[key].Host == member && _keys[key].Session == member.Session)
            {
                Recall(key, waiting[0].Asker);
            }
        }

        if (member.HostedKeys > member.ReportedKeys)
        {
            FreeAll(member, hosting => hosting.Session != member.Session);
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

    private static void Wait(List<(Member Asker, Ask Ask)> waiting, Member asker, Ask ask)
    {
        int earlier = waiting.FindIndex(waiter => waiter.Asker == asker);
        if (earlier < 0)
        {
            waiting.Add((asker, ask));
        }
        else
        {
            waiting[earlier] = (asker, ask);
        }
    }

    private static void Hint(Member asker, InodeKey key, Member host) => asker.Send(new Order(OrderKind.Decision, key, host.Incarnation, 0));

    private Member Near(Member asker, Ask ask) => _keys.TryGetValue(ask.Near, out var near) && near.Host.IsAttached ? near.Host : asker;

    private void Grant(InodeKey key, Member host)
    {
        _keys[key] = new Hosting(host, ++_lastGrant, host.Session);
        host.Send(new Order(OrderKind.Decision, key, host.Incarnation, _lastGrant));
    }

    private void Recall(InodeKey key, Member taker)
    {
        var hosting = _keys[key];
        hosting.Host.Send(new Order(OrderKind.Recall, key, taker.Incarnation, hosting.Grant));
    }

    private void FreeAll(Member host, Func<Hosting, bool> which)
    {
        foreach (var key in _keys.Where(pair => pair.Value.Host == host && which(pair.Value)).Select(pair => pair.Key).ToList())
        {
            Free(key, host);
        }
    }

    private void Free(InodeKey key, Member host)
    {
        _keys.Remove(key);
        host.HostedKeys--;
        if (_recalls.Remove(key, out var waiting))
        {
            foreach (var (asker, ask) in waiting.Where(waiter => waiter.Asker.IsAttached))
            {
                Answer(asker, ask);
            }
        }
    }

    /// <summary><paramref name="Session"/> is the one in which the key was last granted or reported.</summary>
    private readonly record struct Hosting(Member Host, ulong Grant, uint Session);
}
