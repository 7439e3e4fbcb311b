using Bwmms.Coherence;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// An inode that one <see cref="Transaction"/> has locked. A reference to its MDT entry keeps it from being evicted or handed over.
/// </summary>
internal sealed class HeldInode : IDisposable
{
    private EntryHandle _handle;
    private InodeRow? _row;
    private bool _locked;

    public HeldInode(EntryHandle handle)
    {
        _handle = handle;
        Key = handle.Key;
        Cached = (CachedInode)(handle.Value ??= new CachedInode());
    }

    public InodeKey Key { get; }

    public CachedInode Cached { get; }

    public bool Exists => _row is { IsGone: false };

    /// <summary>
    /// The key's turn in the table of cache locks. Until the inode is unlocked, it keeps revoked holders from getting a lock again.
    /// </summary>
    public Turn? Turn { get; set; }

    /// <summary>The same for replicas: until the inode is unlocked, no name that leads to it is granted again.</summary>
    public Turn? NameTurn { get; set; }

    /// <summary>The commit of this transaction's latest change to the inode.</summary>
    public Task<CommitResult>? OwnWrite { get; set; }

    /// <summary>The transaction's own copy of the row. It stays readable if a refused batch clears the cached row meanwhile.</summary>
    public InodeRow Row => _row ?? throw new InvalidOperationException($"Inode {Key} does not exist.");

    public FsReply Stale => new(Errno.ESTALE) { StaleKey = Key };

    /// <inheritdoc cref="FsReply.RangeSize"/>
    public uint RangeSize => _handle.SizeOfCover;

    public EntryHandle Share() => _handle.Share();

    public async ValueTask LockAsync()
    {
        await Cached.LockAsync();
        _locked = true;
    }

    /// <summary>Sets the row, here and in the cache. If the inode does not exist, its MDT entry is discarded.</summary>
    public void Show(InodeRow? row)
    {
        Cached.Row = _row = row;
        if (!Exists)
        {
            _handle.Discard();
        }
    }

    /// <summary>Sets the row of an inode that is about to be made, for this transaction alone.</summary>
    public void Suppose(InodeRow row) => _row = row;

    public void Unlock()
    {
        Turn?.Dispose();
        NameTurn?.Dispose();
        if (_locked)
        {
            _locked = false;
            Cached.Unlock();
        }
    }

    public async Task DisposeAfterWriteAsync()
    {
        await OwnWrite!;
        Dispose();
    }

    public void Dispose()
    {
        Unlock();
        _handle.Dispose();
    }
}
