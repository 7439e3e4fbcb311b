using Bwmms.Coherence;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Client;

/// <summary>All that a client knows of one inode, of whatever kind. It may be believed only while <see cref="Serves"/> says so.</summary>
internal sealed class CachedFile : HeldLock, IDisposable
{
    private const int OwnBytes = 700;

    private readonly ClientCache _cache;
    private FairQueue _syncs;

    public CachedFile(ClientCache cache, InodeKey key)
        : base(key) => (_cache, Place) = (cache, new(this));

    /// <summary>As its host has them. Null without a lock.</summary>
    public InodeAttributes? Stored { get; private set; }

    public InodeAttributes Attributes => Pending?.ApplyTo(Stored!) ?? Stored!;

    public ReadOnlyMemory<byte> LinkText { get; private set; }

    public CachedNames? Names { get; private set; }

    /// <summary>Null until they have been read.</summary>
    public IReadOnlyList<ExtendedAttribute>? ExtendedAttributes { get; set; }

    public PendingWrites? Pending { get; set; }

    /// <summary>The X grant under which changes can be written back, or 0.</summary>
    public ulong Writer { get; set; }

    /// <summary>By address, the edges that hold write-backs which may not be durable yet, and the oldest verifier from each.</summary>
    public Dictionary<string, ulong>? Verifiers { get; set; }

    public ref FairQueue Syncs => ref _syncs;

    /// <summary>Pulsed when <see cref="Changing"/> comes back to 0.</summary>
    public Signal Quiet => field ??= new();

    /// <summary>Counts the times that changes could not be written back, so that each open file can report it once.</summary>
    public (int Count, Errno Cause) Losses { get; set; }

    /// <summary>
    /// This client's changes that are on their way. They do not revoke its lock, so until they end it cannot tell
    /// whether others have seen them.
    /// </summary>
    public int Changing { get; private set; }

    /// <summary>Grows with whatever could make the reply to an earlier read out of date.</summary>
    public long Epoch { get; private set; }

    /// <summary>Requests and open files. With none, and no lock, the cache forgets it.</summary>
    public int Users { get; set; }

    public long GrantedAt { get; private set; }

    public long UsedAt { get; set; }

    public LinkedListNode<CachedFile> Place { get; }

    public long CountedBytes { get; set; }

    public long Bytes => OwnBytes + LinkText.Length + (Names?.Bytes ?? 0)
        + (ExtendedAttributes?.Sum(attribute => CachedNames.BytesPerName + attribute.Name.Length + attribute.Value.Length) ?? 0);

    public IReadOnlyList<Holding> OwnLocks => Allows(LockMode.S) ? [new Holding(Key, Number)] : [];

    public bool Serves(LockMode mode) => Changing == 0 && Allows(mode);

    public bool ServesName(ReadOnlyMemory<byte> name) => Allows(LockMode.S) && Names?.IsChanging(name) == false;

    public override void OnGrant(LockGrant grant)
    {
        if (grant.Attributes!.ChangeTimeNs != Stored?.ChangeTimeNs)
        {
            // A new lock, or a stronger one that has crossed a change of this client's.
            DropContents();
            (ExtendedAttributes, GrantedAt) = (null, _cache.Node.Clock.GetTimestamp());
            Names = grant.Attributes.Kind == InodeKind.Directory ? new CachedNames(grant.Attributes, grant.Entries) : null;
        }

        Learn(grant.Attributes);
        (LinkText, Writer) = (grant.LinkText, grant.Mode == LockMode.X ? grant.Number : 0);
        _cache.Inodes.Weigh(this);
    }

    public override async Task GiveUpAsync(LockMode keep)
    {
        await (_cache.Dependents?.RevokeAsync(this, keep) ?? Task.CompletedTask);
        await _cache.WriteBack.FlushAsync(this, isLast: true);
        if (keep == LockMode.None)
        {
            DropContents();
            (Stored, LinkText, Names, ExtendedAttributes) = (null, default, null, null);
        }
    }

    public override void OnSettled() => _cache.Inodes.Weigh(this);

    /// <summary>Replies can overtake each other, and the change time says which is newer.</summary>
    public void Learn(InodeAttributes attributes)
    {
        Stored = attributes.ChangeTimeNs < Stored?.ChangeTimeNs ? Stored : attributes;
        Epoch++;
    }

    public void Lose(Errno cause)
    {
        Losses = (Losses.Count + 1, cause == Errno.ENOSPC ? cause : Errno.EIO);
        _cache.Node.Log.LostWrites(Key, Losses.Cause);
        _cache.OpenFiles.NoteLoss(this);
        _cache.Dependents?.OnLoss(this);
    }

    public void BeginChange() => (Changing, Epoch) = (Changing + 1, Epoch + 1);

    public void EndChange()
    {
        (Changing, Epoch) = (Changing - 1, Epoch + 1);
        if (Changing == 0)
        {
            Names?.Settle(Stored!);
            Quiet.Pulse();
        }

        _cache.Inodes.Weigh(this);
    }

    public void DropContents()
    {
        _cache.Contents.Drop(this);
        Epoch++;
    }

    /// <summary>Ends one use.</summary>
    public void Dispose()
    {
        Users--;
        _cache.Inodes.ForgetIfUnused(this);
    }
}
