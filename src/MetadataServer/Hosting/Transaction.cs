using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>One atomic step of an operation on its host: the inodes that the step holds, what it reads of them, and at most one change.</summary>
/// <remarks>
/// 1. <see cref="EnterAsync"/> and <see cref="HoldAsync"/> bring each inode to this server, take a reference to its MDT entry, and lock it.
///    Every server does so in key order, so two transactions cannot deadlock.
/// 2. On the last step of a walk, <c>operation</c> is given, and the cache locks that conflict with it are revoked from each inode.
/// 3. The handler reads. For a change it then calls <see cref="Begin"/>, writes and commits, which updates the cache and adds the change to the
///    <see cref="GroupCommit"/>.
/// 4. <see cref="FinishAsync"/> unlocks the inodes, and then waits until all that the step read or wrote is durable.
/// 5. The references are dropped last. A hand-over waits for them, so the next host finds every change in the store.
/// </remarks>
internal sealed class Transaction(Incarnation self, RequestKind kind, Deadline deadline, Operation? operation = null) : IDisposable
{
    /// <summary>
    /// A key with no inode, used as a cluster-wide mutex. Only the transaction that holds it may give a directory another parent.
    /// <see cref="RenameHandler"/> explains why.
    /// </summary>
    public static readonly InodeKey MoveToken = new(0, 1);

    private readonly HeldInodes _held = new();
    private readonly long _epoch = self.GroupCommit.Epoch;
    private PendingBatch? _change;
    private Creations? _creations;
    private List<(InodeKey Directory, ListedName Name)>? _namesWritten;

    public bool Waited { get; private set; }

    /// <inheritdoc cref="Operation.Sparing"/>
    public Sparing? Sparing { get; init; }

    /// <inheritdoc cref="Operation.OwnLocks"/>
    public IReadOnlyList<Holding> OwnLocks { get; init; } = [];

    public StoreReader Store => self.Reader;

    /// <summary>
    /// The time for this change. It is later than the change time of every held inode, even if this server's clock is behind, because caches
    /// put an inode's changes in order by that time.
    /// </summary>
    public long NowNs
    {
        get
        {
            long nowNs = self.Node.Clock.UnixTimeNs();
            foreach (var inode in _held)
            {
                nowNs = Math.Max(nowNs, inode.Exists ? inode.Row.ChangeTimeNs + 1 : 0);
            }

            return nowNs;
        }
    }

    public HeldInode this[InodeKey key] => _held.Find(key) ?? throw new InvalidOperationException($"Inode {key} is not held.");

    public ClosingOwners Closing => self.Closing;

    public Creations Creations => _creations ??= new(self, this, kind);

    /// <summary>The batch that has the change, once that has begun.</summary>
    public PendingBatch? Change => _change;

    /// <inheritdoc cref="Incarnation.NewClaimStamp"/>
    public long NewClaimStamp() => self.NewClaimStamp();

    /// <summary>
    /// Holds an inode that this transaction makes, and takes ownership of its handle. No other transaction can change it yet, so it is not locked.
    /// </summary>
    public HeldInode HoldNew(EntryHandle handle)
    {
        var inode = new HeldInode(handle);
        _held.Add(inode);
        return inode;
    }

    /// <summary>As <see cref="HoldAsync"/>, for the next inode of a write-back, which must get past a hand-over that is waiting for it.</summary>
    public async ValueTask<HeldInode> HoldWrittenAsync(Holding writer)
    {
        self.Locks.Table.NoteWriteBack(writer);
        return _held.Find(writer.Key) ?? await EnterAsync(self.Locks.Admit(writer) ?? await TakeAsync(writer.Key));
    }

    /// <summary>Brings a key to this server.</summary>
    public async ValueTask<EntryHandle> TakeAsync(InodeKey key)
    {
        var handle = await self.Table.AcquireAsync(new Inquiry(key, kind, Intent.Take));
        Waited |= handle.Waited;
        return handle;
    }

    /// <summary>Locks and loads a hosted inode, and takes ownership of its handle. The key must sort after every key that is already held.</summary>
    public async ValueTask<HeldInode> EnterAsync(EntryHandle handle)
    {
        var inode = new HeldInode(handle);
        _held.Add(inode);

        // The lease is checked before the lock as well as after it. Otherwise, while the store hangs, the lock's queue would keep growing.
        self.Lease.Require();
        if (operation?.WritesBackUnder is { } writer && writer.Key == inode.Key)
        {
            self.Locks.Table.NoteWriteBack(writer);
        }

        await LockAsync(inode);
        if (operation is not null && inode.Exists)
        {
            await RevokeConflictingAsync(inode, operation.Needs);
        }

        return inode;
    }

    /// <summary>
    /// Revokes the cache locks that conflict with <paramref name="mode"/>. It may unlock the inode meanwhile, so the caller must check that the
    /// inode still exists.
    /// </summary>
    public async ValueTask RevokeConflictingAsync(HeldInode inode, LockMode mode)
    {
        if (self.Locks.Table.HasConflict(inode.Key, mode, OwnLocks))
        {
            // The inode is unlocked during the revoke, or there would be a deadlock:
            // 1. This transaction keeps the inode locked, and waits for the holder's release.
            // 2. The holder must write back before it releases.
            // 3. The write-back waits for the inode's lock.
            inode.Unlock();
            inode.Turn = await self.Locks.Table.TakeTurnAsync(inode.Key, mode, OwnLocks);
            await LockAsync(inode);
        }

        if (mode != LockMode.None && inode is { Exists: true, Row.Writer: not 0 } && await self.Locks.IsAbandonedAsync(inode.Row, Sparing))
        {
            // The stored writer has lost its X lock. Its grant is cleared durably before anybody sees the file. Otherwise:
            // 1. This operation shows another client the file without the writer's held changes.
            // 2. The writer comes back, and its write-back is accepted because the row still has its grant.
            // 3. Writes that had returned before step 1 appear only after it.
            Begin();
            Write(inode.Row with { Writer = 0 });
            (inode.Cached.EndOfWriter, _change) = (_change!.Task, null);
        }
    }

    /// <summary>
    /// Revokes other servers' replicas of the names that lead to <paramref name="child"/>. Call it before removing, renaming or replacing such
    /// a name, once every check has passed.
    /// </summary>
    public async ValueTask RevokeReplicasAsync(HeldInode child) => child.NameTurn ??= await self.NameLocks.RevokeNamesOfAsync(child.Key);

    /// <summary>
    /// Brings these inodes to this server and locks them. Returns true if all were held already. After false, the caller must repeat its reads:
    /// to keep to key order, inodes that it held may have been unlocked for a moment.
    /// </summary>
    public async ValueTask<bool> HoldAsync(params InodeKey[] keys)
    {
        Array.Sort(keys);
        int missing = Array.FindIndex(keys, key => _held.Find(key) is null);
        if (missing < 0)
        {
            return true;
        }

        if (deadline.HasPassed)
        {
            throw new UnavailableException("the request ran out of time while it gathered its inodes");
        }

        while (_held.Last is { } last && last.Key > keys[missing])
        {
            LetGo(last);
            _held.RemoveLast();
        }

        foreach (var key in keys.Skip(missing).Distinct())
        {
            await EnterAsync(await TakeAsync(key));
        }

        return false;
    }

    public async ValueTask<EntryRow?> LookUpAsync(HeldInode directory, ReadOnlyMemory<byte> name)
    {
        var names = directory.Cached.Names ??= new NameSet();
        if (self.Names.Find(names, name.Span) is { } cached)
        {
            // The child's host will read the child from the store, so the name is not used until the change that made it is durable.
            await DurableAsync(cached.Write);
            return cached.Exists ? new EntryRow(directory.Key.Ino, cached.Name, cached.Child, cached.Kind) : null;
        }

        // Every name of the directory is cached, so this one is absent.
        if (names.Present == directory.Row.Size)
        {
            return null;
        }

        var row = await Store.ReadEntryAsync(directory.Key.Ino, name);
        self.Names.Put(new CachedName(names, name.Span, row, write: null));
        return row;
    }

    /// <summary>Waits until every change to the inode is durable. Call it before reading the inode's names or contents from the store.</summary>
    public static Task FlushedAsync(HeldInode inode) => DurableAsync(inode.Cached.LastWrite);

    /// <summary>
    /// Begins the change. The caller must not await between this and the commit, or the batch could be sent with half of the change.
    /// </summary>
    public void Begin()
    {
        RequireTrustedCache();
        _change = self.GroupCommit.Append();
        if (_held.Find(MoveToken) is { } token)
        {
            Touch(token);
        }
    }

    /// <summary>
    /// Stores the reply as the change's receipt. First it adds the new state of each changed inode on which the client has its own lock, so
    /// that the client can update its cache.
    /// </summary>
    public FsReply Commit(FsReply reply)
    {
        if (operation!.OwnLocks.Count > 0)
        {
            var touched =
                from kept in operation.OwnLocks
                let inode = _held.Find(kept.Key)
                where inode?.Cached.LastWrite == _change!.Task
                let names = _namesWritten?.Where(name => name.Directory == kept.Key).Select(name => name.Name)
                select new Touched(inode.Row.ToAttributes(), [.. names ?? []]);
            reply = reply.WithTouched([.. touched]);
        }

        _change!.Writes.Receipts.Add(Receipts.For(operation.Id, reply));
        return reply;
    }

    /// <summary>Begins, writes and commits a change to one row, whose result is that row's attributes.</summary>
    public FsReply Commit(AttributesOperation change, InodeRow row, params ReadOnlySpan<ContentWrite> contents)
    {
        Begin();
        _change!.Writes.Contents.AddRange(contents);
        Write(row);
        return Commit(change.Reply(row.ToAttributes()));
    }

    public void Write(ContentWrite content) => _change!.Writes.Contents.Add(content);

    public void Write(InodeRow row)
    {
        _change!.Writes.Inodes[row.Key.Ino] = row;
        if (row.IsGone)
        {
            self.Keys.NoteFreed(row.Key);
            _change.Writes.Contents.AddRange(row.MayBeOpen ? [new DropChunks(row.Key.Ino, Version: null)] : []);
        }

        // A new inode is not held, and need not be: nobody can learn its key before this change is durable.
        if (_held.Find(row.Key) is { } inode)
        {
            inode.Show(row);
            Touch(inode);
        }
    }

    /// <summary>
    /// Points a name at an inode, or removes the name if <paramref name="child"/> is null. The caller must also write the directory's row.
    /// </summary>
    public void WriteName(HeldInode directory, ReadOnlyMemory<byte> name, InodeRow? child)
    {
        name = name.ToArray();
        var row = child is null ? null : new EntryRow(directory.Key.Ino, name, child.Key, child.Kind);
        _change!.Writes.Entries.Add(new EntryWrite(directory.Key.Ino, name, row));
        self.Names.Put(new CachedName(directory.Cached.Names ??= new NameSet(), name.Span, row, _change.Task));
        if (operation!.OwnLocks.Count > 0)
        {
            (_namesWritten ??= []).Add((directory.Key, new ListedName(name, child?.Key ?? default, child?.Kind ?? 0)));
        }
    }

    /// <summary>Unlocks the inodes, and waits until all that the step read or wrote is durable. Only then may its result leave the server.</summary>
    /// <returns><see cref="Errno.Ok"/>, or <see cref="Errno.ENOSPC"/> if its change found no room.</returns>
    public async ValueTask<Errno> FinishAsync()
    {
        if (_change is not null)
        {
            foreach (var inode in _held)
            {
                inode.Unlock();
            }

            if (await _change.Task == CommitResult.Full)
            {
                return Errno.ENOSPC;
            }

            await DurableAsync(_change.Task);
            _creations?.GrantOffer();
            return Errno.Ok;
        }

        // The lease is checked after the reads. If it is valid now, no other server can have been the host during them.
        RequireTrustedCache();
        List<Task<CommitResult>>? writes = null;
        foreach (var inode in _held)
        {
            if (inode.Cached.LastWrite is { IsCompleted: false } write)
            {
                (writes ??= []).Add(write);
            }

            inode.Unlock();
        }

        for (int i = 0; i < writes?.Count; i++)
        {
            await DurableAsync(writes[i]);
        }

        return Errno.Ok;
    }

    public void Dispose()
    {
        _creations?.WithdrawOffer();
        foreach (var inode in _held)
        {
            LetGo(inode);
        }
    }

    private static async Task DurableAsync(Task<CommitResult>? write)
    {
        if (write is not null && await write is not CommitResult.Committed and var refusal)
        {
            throw new UnavailableException($"the store refused a batch of changes ({refusal})");
        }
    }

    /// <summary>Unlocks an inode, but keeps its reference until this transaction's write has landed, even if the transaction has failed.</summary>
    /// <remarks>
    /// Without that wait:
    /// 1. The transaction ends early, and the inode is handed over.
    /// 2. The next host reads the old row from the store, and commits a change of its own.
    /// 3. This server's batch lands, and overwrites that change.
    /// </remarks>
    private void LetGo(HeldInode inode)
    {
        inode.Unlock();
        if (inode.OwnWrite is { IsCompleted: false })
        {
            self.Node.Spawn(inode.DisposeAfterWriteAsync);
        }
        else
        {
            inode.Dispose();
        }
    }

    private async ValueTask LockAsync(HeldInode inode)
    {
        await inode.LockAsync();
        self.Lease.Require();
        if (inode.Key == MoveToken)
        {
            return;
        }

        // An inode's absence is never cached. A directory's host creates inodes without hosting them, so this server would not hear of it.
        if (inode.Cached.Row is null && await Store.ReadInodeAsync(inode.Key.Ino) is { } row && row.Key == inode.Key)
        {
            inode.Cached.Row = row;
        }

        inode.Show(inode.Cached.Row);
    }

    private void Touch(HeldInode inode)
    {
        inode.Cached.LastWrite = inode.OwnWrite = _change!.Task;
        _change.Touched.Add(inode.Cached);
    }

    private void RequireTrustedCache()
    {
        self.Lease.Require();
        if (_epoch != self.GroupCommit.Epoch)
        {
            throw new UnavailableException("changes that this request may have seen were dropped");
        }
    }
}
