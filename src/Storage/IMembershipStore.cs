namespace Bwmms.Storage;

/// <summary>
/// Who is alive. A holder renews by adding one to a count, and an observer times on its own clock how long a count has stood
/// still, so no two clocks are ever compared. These calls do not wait behind namespace writes.
/// </summary>
internal interface IMembershipStore
{
    /// <summary>Drawn at random when the store is made, and never 0.</summary>
    ulong Id { get; }

    ValueTask<Roster> ReadRosterAsync();

    /// <summary>Returns a new incarnation, higher than any before it.</summary>
    ValueTask<uint> JoinAsync(string address, TimeSpan lease);

    /// <summary>False if the incarnation is fenced or gone.</summary>
    ValueTask<bool> RenewAsync(uint incarnation);

    /// <summary>For a server that has stopped serving: its keys may be granted again at once.</summary>
    ValueTask<bool> LeaveAsync(uint incarnation);

    /// <summary>Stops an incarnation from writing and renewing. It may still read until its lease ends. Only the current term can.</summary>
    ValueTask<bool> FenceAsync(uint term, uint incarnation);

    /// <summary>Removes, and so fences, an incarnation whose count is still <paramref name="renewalCount"/>. Only the current term can.</summary>
    ValueTask<bool> ExpelAsync(uint term, uint incarnation, long renewalCount);

    /// <summary>Starts the term after <paramref name="previous"/>, unless that row has changed since it was read.</summary>
    ValueTask<bool> TakeTermAsync(BalancerRow previous, string address, TimeSpan lease);

    /// <summary>False if a later term has begun.</summary>
    ValueTask<bool> RenewTermAsync(uint term);

    /// <summary>Lets the next balancer start without waiting.</summary>
    ValueTask<bool> ResignAsync(uint term);

    /// <summary>Sets a pin or, with an empty address, removes it. False if there was none to remove.</summary>
    ValueTask<bool> PinAsync(PinRow pin);
}

/// <summary>An incarnation up to <paramref name="LastIncarnation"/> that is not a member is gone for good.</summary>
internal sealed record Roster(BalancerRow Balancer, IReadOnlyList<MemberRow> Members, uint LastIncarnation)
{
    public IReadOnlyList<PinRow> Pins { get; init; } = [];

    /// <summary>The lowest inode number that has never been reserved.</summary>
    public ulong NextIno { get; init; }

    public TimeSpan ShortestLease => Members.Select(member => member.Lease).DefaultIfEmpty().Min();

    public MemberRow? Find(uint incarnation)
    {
        for (int i = 0; i < Members.Count; i++)
        {
            if (Members[i].Incarnation == incarnation)
            {
                return Members[i];
            }
        }

        return null;
    }

    public bool IsGone(uint incarnation) => incarnation <= LastIncarnation && Find(incarnation) is null;
}

/// <summary>The address is empty while there is no balancer.</summary>
internal sealed record BalancerRow(uint Term, string Address, TimeSpan Lease, long RenewalCount);

internal sealed record MemberRow(uint Incarnation, string Address, TimeSpan Lease, long RenewalCount, bool IsFenced);
