using Bwmms.MdtCache;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>Gives new inodes their keys. Keys that are reserved in the store and not used are never used, which 64 bits can afford.</summary>
internal interface IKeyAllocator
{
    /// <summary>The ranges that it numbers for.</summary>
    Ranges Ranges { get; }

    /// <exception cref="StoreException">No keys could be reserved.</exception>
    ValueTask<InodeKey> NextAsync(InodeRow parent, bool isDirectory);

    /// <summary>This server has removed an inode, whose number it can use again.</summary>
    void NoteFreed(InodeKey key);
}
