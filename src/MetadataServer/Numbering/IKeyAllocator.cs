using Bwmms.MdtCache;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// Gives new inodes their keys. Keys that are reserved in the store but not handed out are lost for good, which 64-bit numbers can
/// afford.
/// </summary>
internal interface IKeyAllocator
{
    /// <summary>The range settings that this allocator was made for.</summary>
    Ranges Ranges { get; }

    /// <exception cref="StoreException">No keys could be reserved.</exception>
    ValueTask<InodeKey> NextAsync(InodeRow parent, bool isDirectory);

    /// <summary>Notes that this server has deleted an inode, so that a later reservation can reuse the number.</summary>
    void NoteFreed(InodeKey key);
}
