using Bwmms.Protocol;

namespace Bwmms.Coherence;

/// <summary>A request for a lock, on its way to its one answer.</summary>
internal sealed class LockAsk(LockTable table, GrantSession session, LockRequest request)
{
    private GrantedLock? _reserved;
    private bool _isAnswered;

    public InodeKey Key => request.Key;

    public LockMode Mode => request.Mode;

    public LockRequest Request => request;

    public GrantSession Session => session;

    public bool Waited { get; set; }

    /// <inheritdoc cref="LockGrant.RangeSize"/>
    public uint RangeSize { get; set; }

    /// <summary>Returns the grant's number. The lock stands in others' way from now on, though its holder is not told yet.</summary>
    public ulong Reserve(Turn turn) => (_reserved = table.Add(turn.Locks, session, Mode)).Number;

    public void Grant(InodeAttributes attributes, ReadOnlyMemory<byte> linkText, IReadOnlyList<ListedName> entries)
    {
        if (_reserved is not { Mode: > LockMode.None } granted || session.IsOver)
        {
            Refuse();
            return;
        }

        // It takes the place of a weaker one that the holder has.
        granted.Locks.Granted.FindAll(other => other.Session == session && other != granted).ForEach(old => table.Lower(old, LockMode.None));
        _isAnswered = true;
        session.Answer(new LockGrant(Key, Mode, granted.Number)
        {
            Attributes = attributes,
            LinkText = linkText,
            Entries = entries,
            Waited = Waited,
            RangeSize = RangeSize,
        });
        granted.OnGrantSent();
        table.Trim();
    }

    /// <summary>Does nothing once it has been answered.</summary>
    public void Refuse(string host = "")
    {
        if (!_isAnswered)
        {
            _isAnswered = true;
            session.Answer(new LockGrant(Key, LockMode.None, 0) { Host = host, Waited = Waited });
            if (_reserved is not null)
            {
                table.Lower(_reserved, LockMode.None);
            }
        }
    }
}
