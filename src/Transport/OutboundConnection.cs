using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Transport;

internal interface ICaller
{
    /// <summary>Called exactly once for each call, on the strand.</summary>
    void OnReply(Message reply);
}

/// <summary>
/// The side that opens a connection and makes calls. Calls beyond the server's window wait here, up to <see cref="MaxCalls"/>. Every call
/// ends by its deadline, with a reply or a <see cref="Failure"/>, and never throws.
/// </summary>
internal sealed class OutboundConnection : IFrameSink
{
    public const int MaxCalls = 65_536;
    private static readonly TimeSpan ShortestSweep = TimeSpan.FromMilliseconds(1);

    private readonly Node _node;
    private readonly IChannel _channel;
    private readonly ITimer _sweep;
    private readonly Dictionary<uint, Call> _inFlight = [];
    private readonly Queue<Call> _waiting = new();
    private readonly List<Message> _early = [];
    private long _sweepAt = long.MaxValue;
    private uint _window;
    private uint _lastId;

    public OutboundConnection(Node node, string address, ulong storeId = 0, Features wanted = Features.None)
    {
        (_node, Address, StoreId) = (node, address, storeId);
        _sweep = node.NewTimer(Sweep);
        _channel = node.Network.Connect(node, address);
        _channel.Start(this);
        _channel.Send(Frame.Notice(new Hello(Hello.CurrentVersion, Hello.CurrentVersion, (ulong)(wanted & node.Features), storeId)));
    }

    public string Address { get; }

    /// <summary>The id of the file system that was asked for or, if that was 0, the id that the server has given.</summary>
    public ulong StoreId { get; private set; }

    /// <summary>Why the connection ended; null while it has not.</summary>
    public Failure? Closed { get; private set; }

    /// <summary>The server has answered the greeting, and the connection has not ended since.</summary>
    public bool IsEstablished => WasEstablished && Closed is null;

    /// <summary>Until then no request has left.</summary>
    public bool WasEstablished => _window > 0;

    /// <summary>The features that were asked for and that the server supports. None until the server has answered the greeting.</summary>
    public Features Features { get; private set; }

    public bool HasCalls => _inFlight.Count + _waiting.Count > 0;

    public bool IsRetired { get; private set; }

    public Action<Message>? OnNotice { get; set; }

    public Action? OnClosed { get; set; }

    public Task<Message> CallAsync(Message request, Deadline deadline)
    {
        var reply = new AwaitedReply();
        Start(request, deadline, reply);
        return reply.Task;
    }

    /// <summary>Starts a call without allocating a task. <paramref name="caller"/> is never called before this method returns.</summary>
    public void Start(Message request, Deadline deadline, ICaller caller)
    {
        var call = new Call(request, deadline, caller);
        if (Closed is not null || _waiting.Count >= MaxCalls)
        {
            EndLater([call], Closed ?? Failure.Unavailable($"{Address}: more than {MaxCalls} calls are waiting"));
            return;
        }

        // Calls queue only while the window is full, so sending at once cannot overtake a queued call.
        if (_inFlight.Count < _window)
        {
            Send(call);
        }
        else
        {
            _waiting.Enqueue(call);
        }

        SweepBy(deadline);
    }

    /// <summary>Sends a one-way message. Before the server's welcome it is queued, because no protocol version is agreed until then.</summary>
    public void Notify(Message notice)
    {
        if (_window == 0)
        {
            _early.Add(notice);
        }
        else
        {
            _channel.Send(Frame.Notice(notice));
        }
    }

    public void Close(string reason) => OnBroken(Failure.Unavailable(reason));

    /// <summary>Closes the connection once its outstanding calls have ended.</summary>
    public void Retire()
    {
        IsRetired = true;
        SendWaiting();
    }

    public void OnFrame(in Frame frame)
    {
        switch (frame)
        {
            case { Kind: FrameKind.Reply }:
                // A reply with an unknown id arrived after its call's deadline, and is ignored.
                if (_inFlight.Remove(frame.Id, out var call))
                {
                    SendWaiting();
                    call.Caller.OnReply(frame.Message);
                }

                break;
            case { Message: Failure failure }:
                OnBroken(failure);
                break;
            case { Message: Challenge challenge } when _window == 0:
                _channel.Send(Frame.Notice(_node.Access.Answer(challenge)));
                break;
            case { Message: Welcome { Version: Hello.CurrentVersion, Window: > 0 } welcome }:
                (_window, StoreId, Features) = (welcome.Window, welcome.Store, (Features)welcome.Features);
                _early.ForEach(Notify);
                _early.Clear();
                SendWaiting();
                break;
            case { Kind: FrameKind.Notice } when _window > 0:
                OnNotice?.Invoke(frame.Message);
                break;
            default:
                OnBroken(new Failure(FailureCode.ProtocolError, $"unexpected message of type {frame.Message.Type}"));
                break;
        }
    }

    public void OnBroken(Failure failure)
    {
        if (Closed is not null)
        {
            return;
        }

        string hint = failure.Code == FailureCode.ProtocolError && _window == 0 ? "not a BWMMS server: " : "";
        bool hungUp = _window == 0 && failure.Reason == TcpChannel.HungUp;
        Closed = failure with { Reason = $"{Address}: {hint}{failure.Reason}{(hungUp ? " (does it expect TLS?)" : "")}" };
        _channel.Close();
        _sweep.Dispose();
        List<Call> calls = [.. _inFlight.Values, .. _waiting];
        _inFlight.Clear();
        _waiting.Clear();
        EndLater(calls, Closed);
        OnClosed?.Invoke();
    }

    private void SendWaiting()
    {
        while (_inFlight.Count < _window && _waiting.TryDequeue(out var call))
        {
            Send(call);
        }

        if (IsRetired && !HasCalls)
        {
            Close("the connection is no longer used");
        }
    }

    private void Send(in Call call)
    {
        _inFlight.Add(++_lastId, call);
        var left = _node.Clock.GetElapsedTime(_node.CoarseTimestamp, call.Deadline.Timestamp);
        uint budgetMs = (uint)Math.Clamp(left.Ticks / TimeSpan.TicksPerMillisecond, 0, uint.MaxValue);
        _channel.Send(new Frame(FrameKind.Request, _lastId, budgetMs, call.Request));
    }

    private void SweepBy(Deadline deadline)
    {
        if (deadline.Timestamp < _sweepAt)
        {
            _sweepAt = deadline.Timestamp;
            _sweep.Change(TimeSpan.FromTicks(Math.Max(deadline.Remaining.Ticks, ShortestSweep.Ticks)), Timeout.InfiniteTimeSpan);
        }
    }

    private void Sweep()
    {
        _sweepAt = long.MaxValue;
        List<Call> expired = [];
        foreach (var (id, call) in _inFlight)
        {
            if (Expires(call))
            {
                _inFlight.Remove(id);
            }
        }

        for (int left = _waiting.Count; left > 0; left--)
        {
            var call = _waiting.Dequeue();
            if (!Expires(call))
            {
                _waiting.Enqueue(call);
            }
        }

        SendWaiting();
        EndLater(expired, new Failure(FailureCode.TimedOut, $"{Address}: no answer in time"));

        bool Expires(Call call)
        {
            bool passed = call.Deadline.HasPassed;
            if (passed)
            {
                expired.Add(call);
            }
            else
            {
                SweepBy(call.Deadline);
            }

            return passed;
        }
    }

    // Posted, because callers resume inside OnReply. Called directly, they would run in the middle of the code that closed the
    // connection.
    private void EndLater(List<Call> calls, Failure failure) =>
        _node.Strand.Post(() => calls.ForEach(call => call.Caller.OnReply(failure)));

    private readonly record struct Call(Message Request, Deadline Deadline, ICaller Caller);

    private sealed class AwaitedReply : TaskCompletionSource<Message>, ICaller
    {
        public void OnReply(Message reply) => SetResult(reply);
    }
}
