namespace Bwmms.Replay;

/// <summary>
/// Runs a stretch of a trace concurrently. An operation waits for an earlier one only if both use the same name, and at least one of them changes it.
/// </summary>
internal sealed class JobWindow
{
    // The jobs that wait for nothing, earliest first, so that the run stays as close to the trace's order as it can.
    private readonly PriorityQueue<Job, long> _ready = new();
    private readonly Lock _lock = new();
    private Exception? _error;
    private int _workers;

    /// <paramref name="model"/> must already have been given every earlier operation of the trace.
    public JobWindow(IEnumerable<(TraceOperation Operation, long Index)> operations, NamespaceModel model)
    {
        Dictionary<Slot, Users> slots = [];
        foreach (var (operation, index) in operations)
        {
            var job = new Job(operation, index);
            model.Apply(operation);
            foreach (var (slot, writes) in model.Footprint)
            {
                (slots.GetValueOrDefault(slot) ?? (slots[slot] = new Users())).Add(job, writes);
            }

            EnqueueIfReady(job);
        }
    }

    /// <summary>Runs every job. It starts no thread, so it also works on an <see cref="EventLoop"/>. After an error it starts no more jobs.</summary>
    public Task RunAsync(int concurrency, InOrder run)
    {
        var ended = new TaskCompletionSource();
        _workers = 1;
        _ = WorkAsync(_ready.Dequeue());
        return ended.Task;

        // A worker runs one job after another, and starts more workers while jobs are ready and the concurrency allows.
        async Task WorkAsync(Job first)
        {
            await Task.Yield();
            bool isLast = false;
            for (var job = first; job is not null; job = Finish(job, out isLast))
            {
                while (TakeForNewWorker(concurrency) is { } other)
                {
                    _ = WorkAsync(other);
                }

                try
                {
                    await run([(job.Operation, job.Index)]);
                }
                catch (Exception error)
                {
                    Interlocked.CompareExchange(ref _error, error, null);
                }
            }

            if (isLast)
            {
                ended.SetFromTask(_error is null ? Task.CompletedTask : Task.FromException(_error));
            }
        }
    }

    private Job? TakeForNewWorker(int concurrency)
    {
        lock (_lock)
        {
            var job = _workers < concurrency ? Take() : null;
            _workers += job is null ? 0 : 1;
            return job;
        }
    }

    /// <summary>
    /// Unblocks the job's followers, and returns the worker's next job. On null the worker ends, and <paramref name="isLast"/> says whether all have.
    /// </summary>
    private Job? Finish(Job job, out bool isLast)
    {
        lock (_lock)
        {
            foreach (var follower in job.Followers)
            {
                follower.Blockers--;
                EnqueueIfReady(follower);
            }

            var next = Take();
            isLast = next is null && --_workers == 0;
            return next;
        }
    }

    private Job? Take() => _error is null && _ready.TryDequeue(out var job, out _) ? job : null;

    private void EnqueueIfReady(Job job)
    {
        if (job.Blockers == 0)
        {
            _ready.Enqueue(job, job.Index);
        }
    }

    /// <summary>The last job to write a slot, and those that have read it since.</summary>
    private sealed class Users
    {
        private readonly List<Job> _readers = [];
        private Job? _writer;

        public void Add(Job job, bool writes)
        {
            job.Follow(_writer);
            if (writes)
            {
                _readers.ForEach(job.Follow);
                _readers.Clear();
                _writer = job;
            }
            else
            {
                _readers.Add(job);
            }
        }
    }

    private sealed class Job(TraceOperation operation, long index)
    {
        public TraceOperation Operation => operation;

        public long Index => index;

        public int Blockers { get; set; }

        public List<Job> Followers { get; } = [];

        public void Follow(Job? earlier)
        {
            if (earlier is not null && earlier != this && (earlier.Followers.Count == 0 || earlier.Followers[^1] != this))
            {
                earlier.Followers.Add(this);
                Blockers++;
            }
        }
    }
}
