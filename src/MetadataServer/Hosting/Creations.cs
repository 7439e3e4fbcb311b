using Bwmms.Coherence;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>What a transaction gives the inodes that it makes: their keys, and the X locks with which they start.</summary>
internal sealed class Creations(Incarnation self, Transaction transaction, RequestKind kind)
{
    private LockAsk? _offer;

    /// <summary>Allocates the key of a new inode. Returns null if the store is full.</summary>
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

    /// <summary>Whether the store has ever reserved an inode number.</summary>
    public async ValueTask<bool> IsReservedAsync(ulong ino) => ino < self.Peers.Roster?.NextIno || ino < (await self.Peers.RefreshAsync()).NextIno;

    /// <summary>Gives the maker of a new inode the X lock that it inherits from a directory. Call it within the change.</summary>
    public void Inherit(Holding directory, HeldInode inode) => self.Locks.Inherit(directory, inode, transaction.Change!);

    /// <summary>
    /// Offers the client an X lock on the file that it is creating, and returns the row with that grant. There is no offer unless the client has a
    /// lock on the directory, and the file's range is hosted here.
    /// </summary>
    public async ValueTask<InodeRow> OfferLockAsync(InodeRow file)
    {
        if (transaction.OwnLocks is not [var directory] || self.Table.PeekRange(file.Key.Ino) is not { IsHosted: true })
        {
            return file;
        }

        var handle = await self.Table.AcquireAsync(new Inquiry(file.Key, kind, Intent.Place) { IsUncounted = true });
        if (!handle.IsHosted || (_offer = self.Locks.Table.OfferNewFile(directory, file.Key)) is null)
        {
            handle.Dispose();
            return file;
        }

        self.Locks.Keep(transaction.HoldNew(handle));
        return file with { Writer = _offer.Number };
    }

    /// <summary>Sends the offered lock, if there is one. Call it once the file is durable.</summary>
    public void GrantOffer()
    {
        if (_offer is not null)
        {
            self.Locks.Grant(_offer, transaction[_offer.Key].Row, entries: []);
        }
    }

    /// <summary>Does nothing if the offer has been sent.</summary>
    public void WithdrawOffer() => _offer?.Refuse();
}
