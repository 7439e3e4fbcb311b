using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// One atomic step of a request: the inodes that it holds, what it reads of them, and at most one change. Inodes are
/// pinned and locked in key order, here and on every other server, so no two steps can wait for each other. Locks go
/// when the step has been decided; pins stay until it is durable, which is what a hand-over waits for.
/// </summary>
internal sealed class Visit(Incarnation self, RequestKind kind, Deadline deadline) : IDisposable
{
    /// <summary>Not an inode: whoever hosts and locks this key is the only one who may give a directory another parent.</summary>
    public static readonly InodeKey MoveToken = new(0, 1);

    private readonly List<HeldInode> _held = new(1);
    private readonly long _epoch = self.Journal.Epoch;
    private PendingBatch? _change;

    public bool Waited { get; private set; }

    public IStore Store => self.Store;

    public long NowNs => InodeRow.NowNs(self.Node.Clock);

    public HeldInode this[InodeKey key] => Find(key) ?? throw new InvalidOperationException($"Inode {key} is not held.");

    /// <summary>Null if the store is full.</summary>
    public async ValueTask<InodeKey?> NewKeyAsync(InodeKey parent)
    {
        try
        {
            return await self.Keys.NextAsync(parent);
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
        await inode.LockAsync();
        self.Lease.Require();
        if (inode.Key != MoveToken)
        {
            await inode.LoadAsync(self.Store);
        }

        return inode;
    }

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
            _held[^1].Dispose();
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
        if (self.Names.Find(names, name) is { } cached)
        {
            // The inode that it names can be read from the store only once its creation is there.
            await DurableAsync(cached.Write);
            return cached.Row;
        }

        if (names.Present == directory.Row.Size)
        {
            return null;
        }

        var row = await self.Store.ReadEntryAsync(directory.Key.Ino, name);
        self.Names.Put(new CachedName(names, row?.Name ?? name.ToArray(), row, Write: null));
        return row;
    }

    /// <summary>Waits until the store has every change to an inode, so that the store can be read in its place.</summary>
    public static Task FlushedAsync(HeldInode inode) => DurableAsync(inode.Cached.LastWrite);

    /// <summary>Begins the change that has this result. Its writes must follow with no await between them.</summary>
    public FsReply Commit(FsRequest request, FsReply reply)
    {
        RequireTrustedCache();
        _change = self.Journal.Append(Receipts.For(request.Id, reply));
        if (Find(MoveToken) is { } token)
        {
            Touch(token);
        }

        return reply;
    }

    public void Write(InodeRow row)
    {
        _change!.Writes.Inodes[row.Key.Ino] = row;
        if (row.LinkCount == 0)
        {
            self.Keys.NoteFreed(row.Key);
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
        self.Names.Put(new CachedName(directory.Cached.Names ??= new NameSet(), name, row, _change.Task));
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

    public void Dispose() => _held.ForEach(inode => inode.Dispose());

    private static async Task DurableAsync(Task<CommitResult>? write)
    {
        if (write is not null && await write is not CommitResult.Committed and var refusal)
        {
            throw new UnavailableException($"the store refused a batch of changes ({refusal})");
        }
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
        inode.Cached.LastWrite = _change!.Task;
        _change.Touched.Add(inode.Cached);
    }

    private void RequireTrustedCache()
    {
        self.Lease.Require();
        if (_epoch != self.Journal.Epoch)
        {
            throw new UnavailableException("changes that this request may have seen were dropped");
        }
    }
}
