using System.Diagnostics;
using Bwmms.Runtime;
using Microsoft.Data.Sqlite;

namespace Bwmms.Storage;

/// <summary>
/// Group commit: one thread puts all waiting writes into one transaction, which needs one fsync. Urgent writes go first, so a lease
/// renewal waits at most for the transaction that is under way.
/// </summary>
internal sealed class SqliteWriter : IDisposable
{
    private const int MaxJobsPerTransaction = 16;
    private static readonly TimeSpan LockTimeout = TimeSpan.FromSeconds(10);

    private readonly SqliteSession _session;
    private readonly Thread _thread;

    // Each server has at most one batch, one reservation and one renewal outstanding, which bounds both queues.
    private readonly Queue<IJob> _urgent = new();
    private readonly Queue<IJob> _ordinary = new();
    private readonly BusyPolling _polling = new();
    private readonly object _gate = new();
    private volatile bool _disposed;

    // Set from when a transaction has taken its jobs until it has ended.
    private TaskCompletionSource? _underWay;

    public SqliteWriter(SqliteSession session)
    {
        _session = session;
        _thread = new Thread(Run) { IsBackground = true, Name = "bwmms store" };
        _thread.Start();
    }

    private interface IJob
    {
        void Run(SqliteSession session);

        void Finish(StoreException? error);
    }

    /// <summary>Called when a transaction finds the disk full. It runs on the writer's thread, outside any transaction.</summary>
    public Action<SqliteSession>? OnFull { get; init; }

    /// <summary>
    /// Throws if the store's file has been deleted or replaced. It runs after each commit, so that a lost write is not acknowledged, and
    /// also before, so that a file that was moved away is left unchanged.
    /// </summary>
    public Action? RequireInPlace { get; init; }

    public ValueTask<T> Write<T>(Func<SqliteSession, T> work, bool urgent = false, bool resumesInline = false)
    {
        var job = new Job<T>(work, resumesInline);
        lock (_gate)
        {
            if (_disposed)
            {
                return ValueTask.FromException<T>(new StoreException("the store is closed"));
            }

            (urgent ? _urgent : _ordinary).Enqueue(job);
            Monitor.Pulse(_gate);
        }

        return new(job.Task);
    }

    /// <summary>
    /// Completes when no transaction is under way. The writer's thread completes it just before it takes the next transaction's jobs, so a
    /// continuation must not block.
    /// </summary>
    public Task WaitUntilFreeAsync() => Volatile.Read(ref _underWay)?.Task ?? Task.CompletedTask;

    public void Dispose()
    {
        lock (_gate)
        {
            _disposed = true;
            Monitor.Pulse(_gate);
        }

        _thread.Join();
        _session.Dispose();
    }

    private void Run()
    {
        List<IJob> jobs = [];
        while (WaitForWork())
        {
            var error = Transact(jobs);
            var ended = Interlocked.Exchange(ref _underWay, null);
            jobs.ForEach(job => job.Finish(error));
            jobs.Clear();
            ended?.SetResult();
        }
    }

    private bool WaitForWork()
    {
        // Without the lock the count may be stale, which only costs a sleep.
        while (_ordinary.Count == 0 && _urgent.Count == 0 && _polling.GoesOn())
        {
            // Each turn has let other threads run.
        }

        lock (_gate)
        {
            while (_urgent.Count + _ordinary.Count == 0 && !_disposed)
            {
                Monitor.Wait(_gate);
            }

            _polling.OnWork();
            return _urgent.Count + _ordinary.Count > 0;
        }
    }

    private StoreException? Transact(List<IJob> jobs)
    {
        try
        {
            try
            {
                TakeWriteLock();
            }
            finally
            {
                // Take the jobs after the lock, so that those that arrived during the wait join in. If the lock timed out, take them
                // anyway, so that they fail.
                TakeJobs(jobs);
            }

            RequireInPlace?.Invoke();
            jobs.ForEach(job => job.Run(_session));
            _session.Execute("COMMIT");
            RequireInPlace?.Invoke();
            return null;
        }
        catch (Exception error) when (error is SqliteException or TimeoutException or StoreException or IOException)
        {
            RollBack();
            bool isFull = error is SqliteException { SqliteErrorCode: SQLitePCL.raw.SQLITE_FULL };
            if (isFull)
            {
                OnFull?.Invoke(_session);
            }

            return new StoreException(error.Message, error) { IsFull = isFull };
        }
    }

    private void TakeWriteLock()
    {
        long start = Stopwatch.GetTimestamp();
        while (!_session.TryBeginWrite())
        {
            if (_disposed || Stopwatch.GetElapsedTime(start) > LockTimeout)
            {
                throw new TimeoutException("another process holds the store's write lock");
            }

            Thread.Sleep(1);
        }
    }

    private void TakeJobs(List<IJob> jobs)
    {
        lock (_gate)
        {
            _underWay = new();
            while (jobs.Count < MaxJobsPerTransaction && (_urgent.TryDequeue(out var job) || _ordinary.TryDequeue(out job)))
            {
                jobs.Add(job);
            }
        }
    }

    private void RollBack()
    {
        try
        {
            // After some errors SQLite has already rolled back.
            if (_session.InTransaction)
            {
                _session.Execute("ROLLBACK");
            }
        }
        catch (SqliteException)
        {
            // The next BEGIN will fail. That failure is reported, and the rollback is tried again.
        }
    }

    private sealed class Job<T>(Func<SqliteSession, T> work, bool resumesInline)
        : TaskCompletionSource<T>(resumesInline ? TaskCreationOptions.None : TaskCreationOptions.RunContinuationsAsynchronously), IJob
    {
        private T? _result;

        public void Run(SqliteSession session) => _result = work(session);

        public void Finish(StoreException? error) => _ = error is null ? TrySetResult(_result!) : TrySetException(error);
    }
}
