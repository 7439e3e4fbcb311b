using System.Diagnostics;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Client;

/// <summary>
/// A call from the application. <see cref="Begin"/> runs on the strand. <c>Execute</c> runs off the strand, and gives the application its result.
/// </summary>
internal interface IApplicationCall : IThreadPoolWorkItem
{
    void Begin();
}

/// <summary>Carries results from the strand to the application, whose code must not run on the strand, and batches the calls that follow.</summary>
/// <remarks>
/// 1. Results that arrive together form a round, which one pool thread delivers.
/// 2. The calls that the application makes from those continuations are held, and then sent in one write.
/// 3. If the application is slow or blocks in a continuation, the round ends early. Its held calls are sent, and its remaining results go to
///    the thread pool one by one.
/// </remarks>
internal sealed class CompletionDispatcher
{
    private const int LeastHalf = 24;
    private static readonly long LongestRoundTicks = Stopwatch.Frequency / 5000;
    private static readonly TimeSpan WatchEvery = TimeSpan.FromMilliseconds(2);

    [ThreadStatic]
    private static Round? _current;

    private readonly ThreadPoolStrand _strand;
    private readonly Action _dispatch;
    private readonly ITimer _watch;

    // Only the strand uses these three fields.
    private readonly List<Round> _out = [];
    private readonly List<IApplicationCall> _ended = [];
    private bool _isWatching;

    public CompletionDispatcher(Node node) => (_strand, _dispatch, _watch) = ((ThreadPoolStrand)node.Strand, Dispatch, node.NewTimer(Watch));

    /// <summary>Any thread may call this.</summary>
    public void Submit(IApplicationCall call)
    {
        if (_current is not { } round || round.Owner != this || !round.TryHold(call))
        {
            Begin(static call => ((IApplicationCall)call!).Begin(), call);
        }
    }

    /// <summary>Call on the strand.</summary>
    public void Deliver(IApplicationCall call)
    {
        if (_ended.Count == 0)
        {
            _strand.Post(_dispatch);
        }

        _ended.Add(call);
    }

    /// <summary>
    /// Starts calls on the strand. If work is waiting for the thread pool, it may make more calls, so these are queued behind it. They then
    /// share one write, which saves the server a wake-up.
    /// </summary>
    private void Begin(SendOrPostCallback begin, object calls)
    {
        if (ThreadPool.PendingWorkItemCount > 0)
        {
            _strand.Post(begin, calls);
        }
        else
        {
            _strand.RunOrPost(begin, calls);
        }
    }

    private void Dispatch()
    {
        var round = new Round(this, [.. _ended]);
        _ended.Clear();
        _out.RemoveAll(earlier => earlier.IsOver);
        _out.Add(round);
        _strand.HandOff(round);
        if (!_isWatching)
        {
            _isWatching = _watch.Change(WatchEvery, Timeout.InfiniteTimeSpan);
        }
    }

    private void Watch()
    {
        _out.FindAll(round => round.IsOverdue).ForEach(round => round.End());
        _out.RemoveAll(round => round.IsOver);
        _isWatching = _out.Count > 0 && _watch.Change(WatchEvery, Timeout.InfiniteTimeSpan);
    }

    private sealed class Round(CompletionDispatcher completions, IApplicationCall[] results) : IThreadPoolWorkItem
    {
        private readonly Lock _lock = new();
        private List<IApplicationCall>? _held;
        private long _dueAt = long.MaxValue;
        private int _taken;
        private volatile bool _isOver;

        public CompletionDispatcher Owner => completions;

        public bool IsOver => _isOver;

        public bool IsOverdue => Stopwatch.GetTimestamp() > Volatile.Read(ref _dueAt);

        public void Execute()
        {
            Volatile.Write(ref _dueAt, Stopwatch.GetTimestamp() + LongestRoundTicks);
            _current = this;

            // A large round sends its held calls halfway too, so that the server works on one half while the application works on the other.
            int half = results.Length >= 2 * LeastHalf ? results.Length / 2 : 0;
            while (Take() is { } result)
            {
                result.Execute();
                if (_taken == half)
                {
                    SendHeld();
                }

                if (_taken % 8 == 1 && IsOverdue)
                {
                    break;
                }
            }

            _current = null;
            End();
        }

        public bool TryHold(IApplicationCall call)
        {
            lock (_lock)
            {
                if (_isOver)
                {
                    return false;
                }

                (_held ??= new(results.Length)).Add(call);
                return true;
            }
        }

        public void End()
        {
            _isOver = true;
            while (Take() is { } result)
            {
                ThreadPool.UnsafeQueueUserWorkItem(result, preferLocal: false);
            }

            SendHeld();
        }

        private void SendHeld()
        {
            List<IApplicationCall>? calls;
            lock (_lock)
            {
                (calls, _held) = (_held, null);
            }

            if (calls is not null)
            {
                completions.Begin(static calls => ((List<IApplicationCall>)calls!).ForEach(call => call.Begin()), calls);
            }
        }

        private IApplicationCall? Take() => Interlocked.Increment(ref _taken) is var count && count <= results.Length ? results[count - 1] : null;
    }
}
