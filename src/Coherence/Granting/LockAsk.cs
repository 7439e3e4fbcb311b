using Bwmms.Protocol;

namespace Bwmms.Coherence;

/// <summary>A lock request that the grantor is serving. It is answered exactly once, by a grant or a refusal.</summary>
internal sealed class LockAsk(LockTable table, GrantSession session, LockRequest request)
{
    private GrantedLock? _reserved;
    private bool _isAnswered;

    public InodeKey Key => request.Key;

    public LockMode Mode => request.Mode;

    public LockRequest Request => request;

    public GrantSession Session => session;

    /// <summary>The holder has not asked, so it is not told of a refusal.</summary>
    public bool IsOffer { get; init; }

    public bool Waited { get; set; }

    /// <summary>The number of the lock that has been reserved.</summary>
    public ulong Number => _reserved!.Number;

    /// <inheritdoc cref="LockGrant.RangeSize"/>
    public uint RangeSize { get; set; }

    /// <summary>
    /// Enters the lock in the table, and returns its grant number. Other requests conflict with the lock from now on, although the holder
    /// is not told until <see cref="Grant"/>.
    /// </summary>
    public ulong Reserve(Turn turn) => (_reserved = table.Add(turn.Locks, session, Mode)).Number;

    public void Grant(InodeAttributes attributes, ReadOnlyMemory<byte> linkText, IReadOnlyList<ListedName> entries)
    {
        if (_reserved is not { Mode: > LockMode.None } granted || session.IsOver)
        {
            Refuse();
            return;
        }

        // An upgrade: the new lock replaces any weaker lock that this holder has on the key.
        granted.Locks.Granted.FindAll(other => other.Session == session && other != granted).ForEach(old => table.Lower(old, LockMode.None));
        _isAnswered = true;
        session.Answer(new LockGrant(Key, Mode, granted.Number)
        {
            Attributes = attributes,
            LinkText = linkText,
            Entries = entries,
            Waited = Waited,
            RangeSize = RangeSize,
            IsOffer = IsOffer,
        });
        granted.OnGrantSent();
        table.Trim();
    }

    /// <summary>
    /// Refuses the request, unless it has been answered already. <paramref name="host"/> is the server to ask instead, if known.
    /// </summary>
    public void Refuse(string host = "")
    {
        if (!_isAnswered)
        {
            _isAnswered = true;
            if (!IsOffer)
            {
                session.Answer(new LockGrant(Key, LockMode.None, 0) { Host = host, Waited = Waited });
            }

            if (_reserved is not null)
            {
                table.Lower(_reserved, LockMode.None);
            }
        }
    }
}
