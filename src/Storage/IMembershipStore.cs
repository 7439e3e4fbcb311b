namespace Bwmms.Storage;

/// <summary>
/// The store's record of which servers and which balancer are alive. A lease's holder renews by adding one to its renewal count. An
/// observer measures, on its own clock, how long that count has been unchanged, so no two clocks are ever compared. These calls do not
/// queue behind namespace writes.
/// </summary>
internal interface IMembershipStore
{
    /// <summary>Identifies the file system. It is drawn at random when the store is made, and is never 0.</summary>
    ulong Id { get; }

    ValueTask<Roster> ReadRosterAsync();

    /// <summary>Returns a new incarnation, higher than any before it.</summary>
    ValueTask<uint> JoinAsync(string address, TimeSpan lease);

    /// <summary>False if the incarnation is fenced or gone.</summary>
    ValueTask<bool> RenewAsync(uint incarnation);

    /// <summary>
    /// Removes the row of a server that has stopped serving, so that its keys can be granted again without waiting for its lease.
    /// </summary>
    ValueTask<bool> LeaveAsync(uint incarnation);

    /// <summary>
    /// Stops an incarnation from writing and renewing. It may still read until its lease ends. Fails unless <paramref name="term"/> is
    /// the current term.
    /// </summary>
    ValueTask<bool> FenceAsync(uint term, uint incarnation);

    /// <summary>
    /// Removes an incarnation, which also fences it. Fails if it has renewed since <paramref name="renewalCount"/> was read, or if
    /// <paramref name="term"/> is not the current term.
    /// </summary>
    ValueTask<bool> ExpelAsync(uint term, uint incarnation, long renewalCount);

    /// <summary>Starts the term after <paramref name="previous"/>, unless that row has changed since it was read.</summary>
    ValueTask<bool> TakeTermAsync(BalancerRow previous, string address, TimeSpan lease);

    /// <summary>False if a later term has begun.</summary>
    ValueTask<bool> RenewTermAsync(uint term);

    /// <summary>Clears the leader's address, so that a standby balancer can take over without waiting for the lease.</summary>
    ValueTask<bool> ResignAsync(uint term);

    /// <summary>Sets a pin or, with an empty address, removes it. False if there was none to remove.</summary>
    ValueTask<bool> PinAsync(PinRow pin);
}

/// <summary>
/// The cluster's members at one moment. An incarnation up to <paramref name="LastIncarnation"/> that is not listed is gone for good; a
/// higher one joined after this was read.
/// </summary>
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
