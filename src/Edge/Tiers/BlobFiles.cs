using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Edge;

/// <summary>Makes and deletes the blobs' files in the background, in an order that lets a new blob have the space of those that it evicted.</summary>
internal sealed class BlobFiles(Node node)
{
    private readonly Dictionary<Blob, Task> _deleting = [];
    private readonly List<Blob> _undeleted = [];
    private FairQueue _making;

    /// <summary>The space that dropped blobs have yet to give back.</summary>
    public long DeletingBytes { get; private set; }

    /// <summary>Completes when the blobs that have been dropped so far are off the disk.</summary>
    public async Task AfterDeletionsAsync()
    {
        foreach (var deletion in _deleting.Values.ToList())
        {
            await deletion;
        }
    }

    /// <summary>Makes a draft's file, one at a time, so that fetches start in the order in which their files were admitted.</summary>
    /// <exception cref="IOException">It cannot be made.</exception>
    public async Task MakeAsync(Blob draft)
    {
        await _making.EnterAsync();
        try
        {
            await (draft.IsDropped ? Task.CompletedTask : draft.AllocateAsync());
        }
        finally
        {
            _making.Leave();
        }
    }

    /// <summary>Deletes a blob's file once its readers have finished.</summary>
    public void Delete(Blob blob)
    {
        DeletingBytes += blob.Length;
        StartDeleting(blob);
    }

    /// <summary>Tries again to delete the files that the disk would not let go.</summary>
    public void DeleteLeftovers()
    {
        _undeleted.ForEach(StartDeleting);
        _undeleted.Clear();
    }

    private void StartDeleting(Blob blob)
    {
        var done = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        _deleting.Add(blob, done.Task);
        node.Spawn(async () =>
        {
            using var alone = await blob.Lock.TakeAsync(LockMode.X);
            if (await Task.Run(blob.TryDelete))
            {
                DeletingBytes -= blob.Length;
            }
            else
            {
                _undeleted.Add(blob);
            }

            _deleting.Remove(blob);
            done.SetResult();
        });
    }
}
