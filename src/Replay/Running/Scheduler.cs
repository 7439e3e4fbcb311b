using System.Threading.Channels;

namespace Bwmms.Replay;

/// <summary>
/// Runs a trace with several operations in flight, and keeps the order of any two that share a name which one of them
/// changes. It works through the trace a window at a time, so its memory does not grow with the trace.
/// </summary>
internal static class Scheduler
{
    private const int WindowSize = 16_384;

    /// <summary><paramref name="run"/> also gets the operation's index in the trace.</summary>
    public static async Task RunAsync(Trace trace, int concurrency, Func<TraceOperation, long, Task> run)
    {
        long index = 0;
        if (concurrency == 1)
        {
            foreach (var operation in trace.Operations())
            {
                await run(operation, index++);
            }

            return;
        }

        var model = new NamespaceModel(trace.Seed, notesWalks: true);
        foreach (var window in trace.Operations().Chunk(WindowSize))
        {
            await RunWindowAsync(Order(window, index, model), concurrency, run);
            index += window.Length;
        }
    }

    private static List<Job> Order(TraceOperation[] window, long firstIndex, NamespaceModel model)
    {
        List<Job> jobs = new(window.Length);
        Dictionary<Slot, Users> slots = [];
        foreach (var operation in window)
        {
            var job = new Job(operation, firstIndex + jobs.Count);
            jobs.Add(job);
            model.Apply(operation);
            foreach (var (slot, writes) in model.Footprint)
            {
                var users = slots.GetValueOrDefault(slot) ?? (slots[slot] = new Users());
                job.Follow(users.Writer);
                if (writes)
                {
                    users.Readers.ForEach(job.Follow);
                    users.Readers.Clear();
                    users.Writer = job;
                }
                else
                {
                    users.Readers.Add(job);
                }
            }
        }

        return jobs;
    }

    private static async Task RunWindowAsync(List<Job> jobs, int concurrency, Func<TraceOperation, long, Task> run)
    {
        // Earliest first, so that the run stays as near to the trace's own order as it can.
        var ready = Channel.CreateUnboundedPrioritized(
            new UnboundedPrioritizedChannelOptions<Job> { Comparer = Comparer<Job>.Create((a, b) => a.Index.CompareTo(b.Index)) });
        jobs.FindAll(job => job.Blockers == 0).ForEach(job => ready.Writer.TryWrite(job));
        int left = jobs.Count;
        bool failed = false;
        await Task.WhenAll(Enumerable.Range(0, concurrency).Select(_ => WorkAsync()));

        async Task WorkAsync()
        {
            try
            {
                await foreach (var job in ready.Reader.ReadAllAsync())
                {
                    if (Volatile.Read(ref failed))
                    {
                        return;
                    }

                    await run(job.Operation, job.Index);
                    job.Followers.FindAll(follower => Interlocked.Decrement(ref follower.Blockers) == 0).ForEach(next => ready.Writer.TryWrite(next));
                    if (Interlocked.Decrement(ref left) == 0)
                    {
                        ready.Writer.Complete();
                    }
                }
            }
            catch
            {
                Volatile.Write(ref failed, true);
                ready.Writer.TryComplete();
                throw;
            }
        }
    }

    private sealed class Users
    {
        public Job? Writer { get; set; }

        /// <summary>Since that writer.</summary>
        public List<Job> Readers { get; } = [];
    }

    private sealed class Job(TraceOperation operation, long index)
    {
        public int Blockers;

        public TraceOperation Operation => operation;

        public long Index => index;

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
