using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// One atomic step of a request: the inodes that it holds, what it reads of them, and at most one change. Inodes are
/// referenced and locked in key order, here and on every other server, so no two steps can wait for each other. Locks go
/// when the step has been decided; references stay until it is durable, which is what a hand-over waits for.
/// With the <c>operation</c> that it ends, each inode is first cleared of the cache locks that are in its way.
/// </summary>
internal sealed class Transaction(Incarnation self, RequestKind kind, Deadline deadline, Operation? operation = null) : IDisposable
{
    /// <summary>Not an inode: whoever hosts and locks this key is the only one who may give a directory another parent.</summary>
    public static readonly InodeKey MoveToken = new(0, 1);

    private readonly List<HeldInode> _held = new(1);
    private readonly long _epoch = self.GroupCommit.Epoch;
    private PendingBatch? _change;
    private List<(InodeKey Directory, ListedName Name)>? _namesWritten;

    public bool Waited { get; private set; }

    public StoreReader Store => self.Reader;

    /// <summary>Later than the last change of every inode that is held, so that a cache can put changes in order.</summary>
    public long NowNs => Math.Max(self.Node.Clock.UnixTimeNs(), _held.Max(inode => inode.Exists ? inode.Row.ChangeTimeNs + 1 : 0));

    public HeldInode this[InodeKey key] => Find(key) ?? throw new InvalidOperationException($"Inode {key} is not held.");

    /// <inheritdoc cref="Incarnation.NewClaimStamp"/>
    public long NewClaimStamp() => self.NewClaimStamp();

    /// <summary>Null if the store is full.</summary>
    public async ValueTask<InodeKey?> NewKeyAsync(InodeRow parent, bool isDirectory)
    {
        try
        {
            var key = await self.Keys.NextAsync(parent, isDirectory);
            self.Balancer.Meter?.NoteMade(key, isDirectory ? key : parent.Key);
            return key;
        }
        catch (StoreException error) when (error.IsFull)
        {
            return null;
        }
    }

    /// <summary>Takes over a hosted handle, whose key must come after all that are held.</summary>
    public async ValueTask<HeldInode> EnterAsync(EntryHandle handle)
    {
        var inode = new HeldInode(handle);
        _held.Add(inode);

        // Also before the lock, so that no queue keeps growing behind a store that hangs.
        self.Lease.Require();
        await LockAsync(inode);
        if (operation is not null && inode.Exists)
        {
            await RevokeConflictingAsync(inode, operation.Needs);
        }

        return inode;
    }

    /// <summary>Revokes the cache locks that do not go with a mode. The inode may be gone afterwards.</summary>
    public async ValueTask RevokeConflictingAsync(HeldInode inode, LockMode mode)
    {
        if (self.Locks.Table.HasConflict(inode.Key, mode, operation?.OwnLocks ?? []))
        {
            // Their holders need the inode, to write back.
            inode.Unlock();
            inode.Turn = await self.Locks.Table.TakeTurnAsync(inode.Key, mode, operation?.OwnLocks ?? []);
            await LockAsync(inode);
        }

        if (mode != LockMode.None && inode is { Exists: true, Row.Writer: not 0 } && await self.Locks.IsAbandonedAsync(inode.Row))
        {
            // Durably, and before anybody sees the file without that writer's changes, which from then on are refused.
            Begin();
            Write(inode.Row with { Writer = 0 });
            _change = null;
        }
    }

    /// <summary>Comes before a change that removes, renames or replaces a name of the inode, once nothing else can refuse that change.</summary>
    public async ValueTask RevokeReplicasAsync(HeldInode child) => child.NameTurn ??= await self.NameLocks.RevokeNamesOfAsync(child.Key);

    /// <summary>
    /// True if all the keys were held already. Otherwise it brings them here, which may mean letting go of others for a
    /// moment, so the caller must look again at what it has read.
    /// </summary>
    public async ValueTask<bool> HoldAsync(params InodeKey[] keys)
    {
        Array.Sort(keys);
        int missing = Array.FindIndex(keys, key => Find(key) is null);
        if (missing < 0)
        {
            return true;
        }

        if (deadline.HasPassed)
        {
            throw new UnavailableException("the request ran out of time while it gathered its inodes");
        }

        for (; _held.Count > 0 && _held[^1].Key > keys[missing]; _held.RemoveAt(_held.Count - 1))
        {
            LetGo(_held[^1]);
        }

        foreach (var key in keys.Skip(missing).Distinct())
        {
            var handle = await self.Table.AcquireAsync(new Inquiry(key, kind, Intent.Take));
            Waited |= handle.Waited;
            await EnterAsync(handle);
        }

        return false;
    }

    public async ValueTask<EntryRow?> LookUpAsync(HeldInode directory, ReadOnlyMemory<byte> name)
    {
        var names = directory.Cached.Names ??= new NameSet();
        if (self.Names.Find(names, name.Span) is { } cached)
        {
            // The inode that it names can be read from the store only once its creation is there.
            await DurableAsync(cached.Write);
            return cached.Row;
        }

        if (names.Present == directory.Row.Size)
        {
            return null;
        }

        var row = await Store.ReadEntryAsync(directory.Key.Ino, name);
        self.Names.Put(new CachedName(names, name.Span, row, write: null));
        return row;
    }

    /// <summary>Waits until the store has every change to an inode, so that the store can be read in its place.</summary>
    public static Task FlushedAsync(HeldInode inode) => DurableAsync(inode.Cached.LastWrite);

    /// <summary>Begins the change. Its writes and its commit must follow with no await between them.</summary>
    public void Begin()
    {
        RequireTrustedCache();
        _change = self.GroupCommit.Append();
        if (Find(MoveToken) is { } token)
        {
            Touch(token);
        }
    }

    /// <summary>Records the result with the change, and adds what the client's cache needs to know of it.</summary>
    public FsReply Commit(FsReply reply)
    {
        if (operation!.OwnLocks.Count > 0)
        {
            var touched =
                from kept in operation.OwnLocks
                let inode = Find(kept.Key)
                where inode?.Cached.LastWrite == _change!.Task
                let names = _namesWritten?.Where(name => name.Directory == kept.Key).Select(name => name.Name)
                select new Touched(inode.Row.ToAttributes(), [.. names ?? []]);
            reply = reply.WithTouched([.. touched]);
        }

        _change!.Writes.Receipts.Add(Receipts.For(operation.Id, reply));
        return reply;
    }

    /// <summary>The whole of a change that writes one row, and whose result is that row's attributes.</summary>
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

        // A new inode is not held: nobody can know its key before this change is durable.
        if (Find(row.Key) is { } inode)
        {
            inode.Show(row);
            Touch(inode);
        }
    }

    /// <summary>Points a name at an inode or, with null, removes it. The directory's own row must be written too.</summary>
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

    /// <summary>Unlocks, and waits until the step's result may be told: all that it read or wrote is durable.</summary>
    /// <returns><see cref="Errno.Ok"/>, or <see cref="Errno.ENOSPC"/> if its change found no room.</returns>
    public async ValueTask<Errno> FinishAsync()
    {
        if (_change is not null)
        {
            _held.ForEach(inode => inode.Unlock());
            if (await _change.Task == CommitResult.Full)
            {
                return Errno.ENOSPC;
            }

            await DurableAsync(_change.Task);
            return Errno.Ok;
        }

        // Checked after the reads: a lease that holds now has held all through them.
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

    /// <summary>However a step ends, an inode stays referenced until its write has landed, which could else undo the next host's.</summary>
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

        // That an inode is absent is never cached: its directory's host can create it at any time, without hosting it.
        if (inode.Cached.Row is null && await Store.ReadInodeAsync(inode.Key.Ino) is { } row && row.Key == inode.Key)
        {
            inode.Cached.Row = row;
        }

        inode.Show(inode.Cached.Row);
    }

    private HeldInode? Find(InodeKey key)
    {
        foreach (var inode in _held)
        {
            if (inode.Key == key)
            {
                return inode;
            }
        }

        return null;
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
