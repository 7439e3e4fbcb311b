using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Coherence;

/// <summary>The locks that are granted on one key, and the queue for the key's turn.</summary>
internal sealed class KeyLocks
{
    private FairQueue _turns;

    public KeyLocks(InodeKey key) => (Key, Place) = (key, new(this));

    public InodeKey Key { get; }

    public List<GrantedLock> Granted { get; } = new(1);

    public ref FairQueue Turns => ref _turns;

    public Signal Lowered { get; } = new();

    public LinkedListNode<KeyLocks> Place { get; }
}

/// <summary>Ownership of a key's turn. Until this is disposed, only its owner can grant a lock on the key.</summary>
internal sealed class Turn(LockTable table, KeyLocks locks) : IDisposable
{
    private bool _isOver;

    public KeyLocks Locks => locks;

    public void Dispose()
    {
        if (!_isOver)
        {
            _isOver = true;
            table.EndTurn(locks);
        }
    }
}

/// <summary>One holder's lock, as its grantor knows it.</summary>
internal sealed class GrantedLock(KeyLocks locks, GrantSession session, ulong number, LockMode mode)
{
    private LockMode _asked = LockMode.X;
    private bool _isSent;

    public KeyLocks Locks => locks;

    public GrantSession Session => session;

    public ulong Number => number;

    public LockMode Mode { get; private set; } = mode;

    public bool IsAmong(IReadOnlyList<Holding> ownLocks) => ownLocks.Contains(new Holding(locks.Key, number));

    public void Revoke(LockMode keep)
    {
        if (keep < _asked && keep < Mode)
        {
            _asked = keep;
            SendRevoke();
        }
    }

    /// <summary>Sends any revoke that was held back because the grant had not been sent yet.</summary>
    /// <remarks>
    /// If a revoke could overtake its grant:
    /// 1. The lock is reserved, and its grant waits for a commit.
    /// 2. A revoke is sent. The holder does not know that grant number yet, and ignores the revoke.
    /// 3. The grant arrives. The holder keeps the lock, while the grantor waits for a release.
    /// </remarks>
    public void OnGrantSent()
    {
        _isSent = true;
        SendRevoke();
    }

    public void Lower(LockMode keep)
    {
        Mode = keep < Mode ? keep : Mode;
        if (Mode <= _asked)
        {
            session.Settle(this);
        }
    }

    private void SendRevoke()
    {
        if (_isSent && _asked < Mode)
        {
            session.Demand(this, new LockRevoke(locks.Key, number, _asked));
        }
    }
}
