using Bwmms.Coherence;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>An inode that one <see cref="Transaction"/> has locked, and keeps on this server by a reference to its MDT entry.</summary>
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

    /// <summary>Keeps revoked cache locks away for as long as the inode is locked.</summary>
    public Turn? Turn { get; set; }

    /// <summary>Keeps revoked replicas of its names away for as long as it is locked.</summary>
    public Turn? NameTurn { get; set; }

    /// <summary>The commit of the transaction's latest change to it.</summary>
    public Task<CommitResult>? OwnWrite { get; set; }

    /// <summary>The transaction's own copy, which stays readable if the cache is dropped under it.</summary>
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

    public void Show(InodeRow? row)
    {
        Cached.Row = _row = row;
        if (!Exists)
        {
            _handle.Discard();
        }
    }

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
