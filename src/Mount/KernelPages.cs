namespace Bwmms.Mount;

/// <summary>The kernel's cached pages of one file.</summary>
/// <remarks>
/// A revoke cannot wait for the pages to be dropped, since a page stays locked while its read waits for another client. So the reader waits:
/// 1. The revoke expires the file's attributes, and starts the drop.
/// 2. The kernel asks for the attributes before its next read. If the size has changed, it drops the pages itself.
/// 3. Otherwise the answer waits for the drop. The time is no help, because a writer can set it back.
/// </remarks>
internal sealed class KernelPages(ulong node, Notifier notifier)
{
    private volatile bool _isDropQueued;

    // The file's change time when it was last opened through the page cache, or 0 if the kernel has no pages of it.
    private long _ofNs;

    /// <summary>Completes when every drop that has been started has ended.</summary>
    public Task Dropped { get; private set; } = Task.CompletedTask;

    /// <summary>How many open files go through the page cache.</summary>
    public int Users { get; set; }

    /// <summary>How many open files could have a writable mapping. While there are any, pages may hold data that the mount has not seen.</summary>
    public int Mappable { get; set; }

    /// <summary>Notes an open, and returns whether the kernel may keep its pages. A direct open leaves them as they are.</summary>
    public bool Open(long changeTimeNs, bool isDirect)
    {
        bool areCurrent = _ofNs == changeTimeNs;
        _ofNs = isDirect && _ofNs != 0 ? _ofNs : changeTimeNs;
        return areCurrent;
    }

    /// <summary>Has the kernel write out the pages that were changed through a mapping, and drop them all.</summary>
    public void Drop()
    {
        if (_ofNs != 0 && !_isDropQueued)
        {
            var ended = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
            (_isDropQueued, Dropped) = (true, AfterBothAsync(Dropped, ended.Task));
            notifier.DropPages(node, onStart: () => _isDropQueued = false, onEnd: ended.SetResult);
        }

        static async Task AfterBothAsync(Task earlier, Task later)
        {
            await earlier;
            await later;
        }
    }

    /// <summary>As <see cref="Drop"/>, and completes when the pages have gone.</summary>
    public Task DropAsync()
    {
        Drop();
        return Dropped;
    }
}
