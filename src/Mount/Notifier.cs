using System.Collections.Concurrent;
using System.Diagnostics.CodeAnalysis;
using Bwmms.Transport;

namespace Bwmms.Mount;

/// <summary>
/// Tells the kernel to drop cached attributes, names and pages. A notification can block on a kernel lock that a request holds, so
/// notifications run on threads that no request waits for. Each kind has its own threads, so that a blocked kind does not hold up the
/// others.
/// </summary>
internal sealed class Notifier(Node node, FuseDevice device, Handshake handshake)
{
    private readonly Lane _attributes = new(node, "fuse attributes", threads: 1);
    private readonly Lane _names = new(node, "fuse names", threads: 4);
    private readonly Lane _pages = new(node, "fuse pages", threads: 4);

    /// <summary>
    /// Expires an inode's attributes. If the kernel does not have the inode, that is not a success: the kernel may be about to create it
    /// from an earlier reply, with that reply's timeout.
    /// </summary>
    public void ExpireAttributes(ulong id, Action onSuccess) => _attributes.Add(() => Invalidate(id, pagesFrom: -1) == Errno.Ok, onSuccess);

    /// <summary>
    /// Expires names without dropping them. An older kernel can only drop a name, which detaches any mount on it and breaks
    /// <c>getcwd</c> below it. With such a kernel nothing is sent, and the revoke waits for the timeouts.
    /// </summary>
    public void ExpireNames(ulong directory, List<ReadOnlyMemory<byte>> names, Action onSuccess) => _names.Add(
        () => handshake.CanExpireNames && names.TrueForAll(name =>
            device.Notify(Notification.InvalEntry, new InvalidateEntryOut(directory, name.Length, InvalidateEntryFlags.ExpireOnly), [.. name.Span, 0])
                is Errno.Ok or Errno.ENOENT),
        onSuccess);

    public void DropPages(ulong id, Action onStart, Action onEnd) => _pages.Add(
        () =>
        {
            onStart();

            // It fails only if the kernel does not have the inode, and then it has no pages either.
            _ = Invalidate(id, pagesFrom: 0);
            return true;
        },
        onEnd);

    public void Close() => Array.ForEach([_attributes, _names, _pages], lane => lane.Close());

    private Errno Invalidate(ulong id, long pagesFrom) => device.Notify(Notification.InvalInode, new InvalidateInodeOut(id, pagesFrom, Len: 0));

    [SuppressMessage("Design", "CA1001", Justification = "Its threads use the queue until they end, which nobody waits for.")]
    private sealed class Lane
    {
        private readonly BlockingCollection<(Func<bool> Send, Action OnSuccess)> _queue = [];

        public Lane(Node node, string name, int threads)
        {
            for (int i = 0; i < threads; i++)
            {
                new Thread(() => Serve(node)) { IsBackground = true, Name = name }.Start();
            }
        }

        public void Add(Func<bool> send, Action onSuccess) => _ = !_queue.IsAddingCompleted && _queue.TryAdd((send, onSuccess));

        public void Close() => _queue.CompleteAdding();

        private void Serve(Node node)
        {
            foreach (var (send, onSuccess) in _queue.GetConsumingEnumerable().TakeWhile(_ => !_queue.IsAddingCompleted))
            {
                if (send())
                {
                    node.Strand.Post(onSuccess);
                }
            }
        }
    }
}
