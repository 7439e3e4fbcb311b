using Bwmms.Coherence;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Client;

/// <summary>
/// All that a client caches about one inode, of any kind, and the lock that covers it. The cached state may be used only while
/// <see cref="Serves"/> is true.
/// </summary>
internal sealed class CachedFile : HeldLock, IDisposable
{
    private const int OwnBytes = 700;

    private readonly ClientCache _cache;
    private FairQueue _syncs;

    public CachedFile(ClientCache cache, InodeKey key)
        : base(key) => (_cache, Place) = (cache, new(this));

    /// <summary>The attributes as the host has them, without held writes or logged changes. Null when there is no lock.</summary>
    public InodeAttributes? Stored { get; private set; }

    public InodeAttributes Attributes => Logged?.Attributes ?? Pending?.ApplyTo(Stored!) ?? Stored!;

    public ReadOnlyMemory<byte> LinkText { get; private set; }

    public CachedNames? Names { get; private set; }

    /// <summary>Null until the extended attributes have been read.</summary>
    public IReadOnlyList<ExtendedAttribute>? ExtendedAttributes { get; set; }

    public PendingWrites? Pending { get; set; }

    /// <summary>Null unless the change log has changes to the inode. It then has no <see cref="Pending"/> writes.</summary>
    public LoggedInode? Logged { get; private set; }

    /// <summary>That of held writes advances the change time, and that of a log corrects the room that a sparse file takes.</summary>
    public bool WriteBackChangesAttributes => Pending is not null || Logged?.Attributes.SparseBytes is not null;

    /// <summary>Whether the change that makes the inode is still in the log, so that no server knows of it.</summary>
    public bool IsOnlyLogged { get; private set; }

    /// <summary>False for a file that is lost with the change that made it. Only those who have it open can learn of that loss.</summary>
    public bool CanBeFoundAgain => !IsOnlyLogged || Stored!.Kind == InodeKind.Directory;

    /// <summary>The X grant under which writes can be held and written back. Null once its last write-back has begun.</summary>
    public WriteGrant? Writer { get; set; }

    /// <summary>The edges that hold unstable writes to this file, by address, each with the oldest write verifier that it gave for them.</summary>
    public Dictionary<string, ulong>? Verifiers { get; set; }

    /// <summary>
    /// Lets one sync of this file run at a time. Otherwise a second sync would find that the first has taken the <see cref="Verifiers"/>, and
    /// succeed before the writes were durable.
    /// </summary>
    public ref FairQueue Syncs => ref _syncs;

    /// <summary>Pulsed when <see cref="Changing"/> comes back to 0.</summary>
    public Signal Quiet => field ??= new();

    /// <summary>How often held writes have been lost, and the latest cause. Each open file compares the count, to report a loss once.</summary>
    public (int Count, Errno Cause) Losses { get; set; }

    /// <summary>How many of this client's own changes to the inode are in flight. While there are any, <see cref="Serves"/> is false.</summary>
    /// <remarks>
    /// The host does not revoke a client's lock for that client's own change. So without this count:
    /// 1. This client sends a change, and the host applies it.
    /// 2. Another client reads the new state.
    /// 3. A later read here, before the reply arrives, gets the old state from the cache.
    /// </remarks>
    public int Changing { get; private set; }

    /// <summary>
    /// Grows with every event that could make the reply to an earlier read out of date. A reader caches its reply only if the epoch has not
    /// changed since it sent the read.
    /// </summary>
    /// <remarks>
    /// Without that check:
    /// 1. The client sends a read, and the host answers it.
    /// 2. While the reply is delayed, the lock is revoked, another client writes, and the lock is granted again.
    /// 3. The reply arrives, and its old bytes are cached under the new lock.
    /// </remarks>
    public long Epoch { get; private set; }

    /// <summary>References from running operations and open files. With no reference and no lock, the cache forgets the inode.</summary>
    public int Users { get; set; }

    public long GrantedAt { get; private set; }

    public long UsedAt { get; set; }

    public LinkedListNode<CachedFile> Place { get; }

    public long CountedBytes { get; set; }

    public long Bytes => OwnBytes + LinkText.Length + (Names?.Bytes ?? 0)
        + (ExtendedAttributes?.Sum(attribute => CachedNames.BytesPerName + attribute.Name.Length + attribute.Value.Length) ?? 0);

    public IReadOnlyList<Holding> OwnLocks => Allows(LockMode.S) ? [new Holding(Key, Number)] : [];

    public override bool LeavesWriter => _cache.Dependents?.MayHoldWrites(Key) == true;

    /// <summary>A path for messages to people.</summary>
    public string Path => _cache.Paths?.Of(Key) is ['/', ..] known ? known : Pending?.Path ?? _cache.Paths?.Of(Key) ?? "a file";

    public bool Serves(LockMode mode) => Changing == 0 && Allows(mode);

    public bool ServesName(ReadOnlyMemory<byte> name) => Allows(LockMode.S) && Names?.IsChanging(name) == false;

    /// <summary>
    /// Whether this cache may yet write back under the grant of a stranded writer, or under one that depends on it. A lock that is in force
    /// under another number cannot depend on it, since no lock outlasts its grantor's.
    /// </summary>
    public bool MayBeWriter(Holding writer) => Allows(LockMode.X) ? Number == writer.Grant : Mode == LockMode.X || Pending is not null;

    public override void OnGrant(LockGrant grant)
    {
        if (grant.Attributes!.ChangeTimeNs != Stored?.ChangeTimeNs)
        {
            // What was cached is out of date. This is a new lock, or an upgrade whose grant crossed one of this client's own changes.
            DropContents();
            (ExtendedAttributes, GrantedAt) = (null, _cache.Node.Clock.GetTimestamp());
            Names = grant.Attributes.Kind == InodeKind.Directory ? new CachedNames(grant.Attributes, grant.Entries, _cache.Paths) : null;
        }

        Learn(grant.Attributes);
        LinkText = grant.LinkText;
        Writer = grant.Mode == LockMode.X ? WriteGrant.Of(grant, Session!) : null;
        _cache.Inodes.Weigh(this);
    }

    public override async Task GiveUpAsync(LockMode keep)
    {
        await (_cache.Dependents?.RevokeAsync(this, keep) ?? Task.CompletedTask);
        await _cache.Log.FlushAsync(this);
        await _cache.WriteBack.FlushAsync(this, isLast: true);
        if (keep == LockMode.None)
        {
            DropContents();
            (Stored, LinkText, Names, ExtendedAttributes) = (null, default, null, null);
        }
    }

    public override void OnSettled() => _cache.Inodes.Weigh(this);

    /// <summary>Takes attributes from a reply, unless the cached ones have a later change time: replies can overtake each other.</summary>
    public void Learn(InodeAttributes attributes)
    {
        Stored = attributes.ChangeTimeNs < Stored?.ChangeTimeNs ? Stored : attributes;
        Epoch++;
    }

    /// <summary>Caches an inode that a logged change makes. It has the X lock of its directory, under the same grant number.</summary>
    public void Inherit(CachedFile directory, InodeAttributes attributes, ReadOnlyMemory<byte> linkText)
    {
        IsOnlyLogged = true;
        var grant = new LockGrant(Key, LockMode.X, directory.Number) { Attributes = attributes, LinkText = linkText };
        _cache.Locks.Accept(directory.Session!, this, grant);
    }

    public void NoteLogged(LogEntry entry, InodeAttributes after)
    {
        (Logged ??= new(after)).Add(entry, after);
        Epoch++;
        if (Logged.IsGone)
        {
            // Whatever else is asked of the inode then goes to the servers, after the log.
            BeginChange();
            Names?.WholeChanges += 1;
        }

        _cache.Inodes.Weigh(this);
    }

    /// <summary>Notes that the log has landed up to that number, and has left the inode with these attributes.</summary>
    public void NoteLanded(long number, InodeAttributes attributes)
    {
        var before = Stored!;
        Learn(attributes);
        if (Logged!.TakeContents(number) is { } written)
        {
            _cache.Contents.Patch(this, before, written);
        }
        else
        {
            DropContents();
        }

        IsOnlyLogged = false;
        if (Logged.LastNumber <= number)
        {
            EndLogged(isValid: !Logged.IsGone);
        }
    }

    /// <summary>The log has been lost, so nothing that is cached of the inode can be trusted.</summary>
    public void DropLogged(Errno cause)
    {
        // No server has an inode that was only logged, nor so its grant.
        Writer = IsOnlyLogged ? null : Writer;
        _cache.WriteBack.NoteDropped(cause);
        Lose(cause);
        EndLogged(isValid: false);
    }

    /// <summary>Records that writes to the file have been lost, for its next sync or close to report.</summary>
    public void Lose(Errno cause, bool wasAtEdge = false)
    {
        Losses = (Losses.Count + 1, cause == Errno.ENOSPC ? cause : Errno.EIO);
        if (CanBeFoundAgain)
        {
            _cache.Node.Log.LostWrites(SafeText.Escape(Path), Key, WriteBack.Explain(cause), Losses.Cause);
        }

        _cache.OpenFiles.NoteLoss(this);
        _cache.WriteBack.Keeper?.OnLoss(this, cause, wasAtEdge);
    }

    public void BeginChange() => (Changing, Epoch) = (Changing + 1, Epoch + 1);

    public void EndChange()
    {
        (Changing, Epoch) = (Changing - 1, Epoch + 1);
        if (Changing == 0)
        {
            Names?.Settle(Attributes);
            Quiet.Pulse();
        }

        _cache.Inodes.Weigh(this);
    }

    public void DropContents()
    {
        _cache.Contents.Drop(this);
        Epoch++;
    }

    /// <summary>Drops the reference that <see cref="CachedInodes.Use"/> took.</summary>
    public void Dispose()
    {
        Users--;
        _cache.Inodes.ForgetIfUnused(this);
    }

    private void EndLogged(bool isValid)
    {
        _cache.Locks.GiveBack(this, isValid ? LockMode.X : LockMode.None);
        (bool wasGone, Logged, IsOnlyLogged) = (Logged!.IsGone, null, false);
        if (wasGone)
        {
            EndChange();
        }
    }
}
