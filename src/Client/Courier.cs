using System.Diagnostics;
using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>
/// Carries results from the strand to the application, whose code must not run on the strand. Results that arrive
/// together are handed over by one pool thread, and the calls that the application makes in answer leave in one write.
/// An application that is slow or blocks there holds nothing up for long: the rest then go to the pool one by one.
/// </summary>
internal sealed class Courier
{
    private static readonly long LongestRoundTicks = Stopwatch.Frequency / 5000;
    private static readonly TimeSpan WatchEvery = TimeSpan.FromMilliseconds(2);

    [ThreadStatic]
    private static Round? _current;

    private readonly ThreadPoolStrand _strand;
    private readonly Action _dispatch;
    private readonly ITimer _watch;

    // These three belong to the strand.
    private readonly List<Round> _out = [];
    private Round? _next;
    private bool _isWatching;

    public Courier(Node node) => (_strand, _dispatch, _watch) = ((ThreadPoolStrand)node.Strand, Dispatch, node.NewTimer(Watch));

    /// <summary>Runs a callback on the strand. Any thread may call this.</summary>
    public void Submit(SendOrPostCallback callback, object state)
    {
        if (_current is not { } round || round.Courier != this || !round.TryHold(callback, state))
        {
            _strand.RunOrPost(callback, state);
        }
    }

    /// <summary>Call on the strand.</summary>
    public void Deliver(IThreadPoolWorkItem result)
    {
        if (_next is null)
        {
            _next = new Round(this);
            _strand.Post(_dispatch);
        }

        _next.Results.Add(result);
    }

    private void Dispatch()
    {
        _out.RemoveAll(round => round.IsOver);
        _out.Add(_next!);
        _strand.HandOff(_next!);
        _next = null;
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

    private sealed class Round(Courier courier) : IThreadPoolWorkItem
    {
        private readonly Lock _lock = new();
        private readonly List<(SendOrPostCallback Callback, object State)> _held = [];
        private long _dueAt = long.MaxValue;
        private int _taken;
        private volatile bool _isOver;

        public Courier Courier => courier;

        public List<IThreadPoolWorkItem> Results { get; } = [];

        public bool IsOver => _isOver;

        public bool IsOverdue => Stopwatch.GetTimestamp() > Volatile.Read(ref _dueAt);

        public void Execute()
        {
            Volatile.Write(ref _dueAt, Stopwatch.GetTimestamp() + LongestRoundTicks);
            _current = this;
            while (Take() is { } result)
            {
                result.Execute();
                if (_taken % 4 == 1 && IsOverdue)
                {
                    break;
                }
            }

            _current = null;
            End();
        }

        public bool TryHold(SendOrPostCallback callback, object state)
        {
            lock (_lock)
            {
                if (!_isOver)
                {
                    _held.Add((callback, state));
                }

                return !_isOver;
            }
        }

        public void End()
        {
            lock (_lock)
            {
                if (_isOver)
                {
                    return;
                }

                _isOver = true;
            }

            while (Take() is { } result)
            {
                ThreadPool.UnsafeQueueUserWorkItem(result, preferLocal: false);
            }

            if (_held.Count > 0)
            {
                courier._strand.RunOrPost(_ => _held.ForEach(call => call.Callback(call.State)), null);
            }
        }

        private IThreadPoolWorkItem? Take() => Interlocked.Increment(ref _taken) is var count && count <= Results.Count ? Results[count - 1] : null;
    }
}
