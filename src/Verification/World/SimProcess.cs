using Bwmms.Runtime;
using Bwmms.Transport;
using Microsoft.Extensions.Logging;

namespace Bwmms.Verification;

/// <summary>One process on a simulated machine. Between any two callbacks it can be paused, or killed.</summary>
internal sealed class SimProcess : ILogger
{
    private static readonly TimeSpan LongestCallback = TimeSpan.FromMicroseconds(20);

    private readonly SimWorld _world;
    private readonly List<Action> _onResume = [];

    public SimProcess(SimWorld world, SimNetwork network, string machine, double clockRate)
    {
        (_world, Machine) = (world, machine);
        Node = new Node(new SimClock(world, clockRate), new Random(world.Random.Next()), network.For(this), this, () => new SimStrand(this));
    }

    public string Machine { get; }

    public Node Node { get; }

    public bool IsAlive { get; private set; } = true;

    public bool IsPaused { get; private set; }

    public int Pauses { get; private set; }

    public TimeSpan ResumedAt { get; private set; }

    public void Kill() => IsAlive = false;

    public void Pause() => (IsPaused, Pauses) = (true, Pauses + 1);

    public void Resume()
    {
        (IsPaused, ResumedAt) = (false, IsPaused ? _world.Now : ResumedAt);
        _onResume.ForEach(step => _world.After(_world.UpTo(LongestCallback), step));
        _onResume.Clear();
    }

    IDisposable? ILogger.BeginScope<TState>(TState state) => null;

    bool ILogger.IsEnabled(LogLevel logLevel) => _world.IsLogging || logLevel >= LogLevel.Error;

    void ILogger.Log<TState>(LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter)
    {
        // The servers log at Error level only for what no injected fault can cause, so such a message fails the run.
        Action<string> report = logLevel >= LogLevel.Error ? _world.Violate : _world.Log;
        report($"{Machine}: {formatter(state, exception)}");
    }

    private sealed class SimStrand : Strand
    {
        private readonly SimProcess _process;
        private readonly Action _step;
        private readonly Queue<(SendOrPostCallback Callback, object? State)> _queue = new();

        public SimStrand(SimProcess process) => (_process, _step) = (process, Step);

        private SimWorld World => _process._world;

        public override void Post(SendOrPostCallback d, object? state)
        {
            _queue.Enqueue((d, state));
            if (_queue.Count == 1)
            {
                World.After(World.UpTo(LongestCallback), _step);
            }
        }

        private void Step()
        {
            if (_process.IsPaused)
            {
                _process._onResume.Add(_step);
            }
            else if (_process.IsAlive)
            {
                RunOne();
            }
        }

        private void RunOne()
        {
            SetSynchronizationContext(this);
            try
            {
                var (callback, state) = _queue.Peek();
                callback(state);
            }
            catch (Exception error)
            {
                _process.Node.Crash(error);
            }

            if (_process.Node.Crashed.IsCompleted)
            {
                World.Violate($"{_process.Machine} has failed: {_process.Node.Crashed.Result}");
            }

            _queue.Dequeue();
            if (_queue.Count > 0)
            {
                World.After(World.UpTo(LongestCallback), _step);
            }
        }
    }
}
