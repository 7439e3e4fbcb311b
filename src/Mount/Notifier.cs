using System.Collections.Concurrent;
using System.Diagnostics.CodeAnalysis;
using Bwmms.Transport;

namespace Bwmms.Mount;

/// <summary>
/// Tells the kernel to forget. Each notification can block on a kernel lock that a request holds, so they have threads of
/// their own, which no request ever waits for; and each kind has its own, so that one that blocks does not hold up the rest.
/// </summary>
internal sealed class Notifier(Node node, nint session)
{
    private const int ExpireOnly = 1;

    private readonly Lane _attributes = new(node, "fuse attributes", threads: 1);
    private readonly Lane _names = new(node, "fuse names", threads: 4);
    private readonly Lane _pages = new(node, "fuse pages", threads: 4);

    /// <summary>Fails if the kernel does not have the inode, which it may be just about to make from an earlier reply.</summary>
    public void ExpireAttributes(ulong id, Action onSuccess) => _attributes.Add(() => LibFuse.InvalidateInode(session, id, -1, 0) == 0, onSuccess);

    /// <summary>Dropping a name, as an older libfuse would, detaches what is mounted on it and breaks <c>getcwd</c> below it.</summary>
    public void ExpireNames(ulong directory, List<ReadOnlyMemory<byte>> names, Action onSuccess) => _names.Add(
        () => LibFuse.CanExpireEntries && names.TrueForAll(name =>
            LibFuse.ExpireEntry(session, directory, [.. name.Span, 0], (nuint)name.Length, ExpireOnly) is 0 or -(int)Errno.ENOENT),
        onSuccess);

    public void DropPages(ulong id, Action onStart) => _pages.Add(
        () =>
        {
            onStart();
            return LibFuse.InvalidateInode(session, id, 0, 0) == 0;
        },
        onSuccess: null);

    public void Close() => Array.ForEach([_attributes, _names, _pages], lane => lane.Close());

    [SuppressMessage("Design", "CA1001", Justification = "Its threads use the queue until they end, which nobody waits for.")]
    private sealed class Lane
    {
        private readonly BlockingCollection<(Func<bool> Send, Action? OnSuccess)> _queue = [];

        public Lane(Node node, string name, int threads)
        {
            for (int i = 0; i < threads; i++)
            {
                new Thread(() => Serve(node)) { IsBackground = true, Name = name }.Start();
            }
        }

        public void Add(Func<bool> send, Action? onSuccess) => _ = !_queue.IsAddingCompleted && _queue.TryAdd((send, onSuccess));

        public void Close() => _queue.CompleteAdding();

        private void Serve(Node node)
        {
            foreach (var (send, onSuccess) in _queue.GetConsumingEnumerable().TakeWhile(_ => !_queue.IsAddingCompleted))
            {
                if (send() && onSuccess is not null)
                {
                    node.Strand.Post(onSuccess);
                }
            }
        }
    }
}
