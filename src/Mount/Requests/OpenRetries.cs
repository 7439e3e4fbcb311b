using Bwmms.Runtime;

namespace Bwmms.Mount;

/// <summary>Tells the second try of an open from a first. After ESTALE the kernel looks the path up again, and tries only once more.</summary>
/// <remarks>
/// A second try opens its file even if that has no name any more. There are two ways to come to such a file:
/// - It is the one that got ESTALE, so the caller did not come by a name but through <c>/proc/self/fd</c>.
/// - The new lookup found it, and it has been replaced in its turn. It had the name during the open.
/// </remarks>
internal sealed class OpenRetries
{
    private const int MaxThreads = 4096;

    // One finds that the kernel's name is out of date, and one replaces it.
    private const int LookupsPerRetry = 2;

    private readonly BoundedMap<uint, (KernelInode[] Found, int LookupsLeft)> _ofThread = new(MaxThreads);

    public void NoteStale(uint thread, KernelInode inode) => _ofThread.Set(thread, ([inode], LookupsPerRetry));

    /// <summary>Notes where a thread's lookup has ended. Directories and links are only steps on its way.</summary>
    public void NoteLookup(uint thread, KernelInode? found)
    {
        if (found?.Told?.Kind is not (InodeKind.Directory or InodeKind.Symlink) && _ofThread.TryPeek(thread, out var retry) && retry.LookupsLeft > 0)
        {
            _ofThread.Set(thread, found is null ? (retry.Found, 0) : ([.. retry.Found, found], retry.LookupsLeft - 1));
        }
    }

    /// <summary>Notes an open, which ends the thread's retry. Returns whether the open is that retry.</summary>
    public bool NoteOpen(uint thread, KernelInode? inode)
    {
        bool isSecondTry = _ofThread.TryPeek(thread, out var retry) && retry.Found.Contains(inode);
        _ofThread.Remove(thread);
        return isSecondTry;
    }
}
