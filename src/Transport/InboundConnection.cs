using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Transport;

/// <summary>Handles the requests and notices that arrive on a server's connections. Every call is made on the server's strand.</summary>
internal interface IRequestHandler
{
    /// <summary>Identifies the file system. A peer that names another one is refused.</summary>
    ulong StoreId { get; }

    ValueTask<Message> HandleAsync(InboundConnection connection, Message request, Deadline deadline);

    /// <summary>Handles a one-way message. Returning false closes the connection with a protocol error.</summary>
    bool HandleNotice(InboundConnection connection, Message notice);

    void OnClosed(InboundConnection connection);
}

/// <summary>The accepting side of a connection. <see cref="OutboundConnection"/> is the other side.</summary>
/// <remarks>
/// 1. The peer sends a <see cref="Hello"/>, with its protocol versions, its features and the file system that it expects.
/// 2. If a token is required, this side sends a <see cref="Challenge"/>, and the peer's <see cref="Proof"/> decides its role.
/// 3. This side sends a <see cref="Welcome"/>, which allows <see cref="Window"/> requests in flight.
/// 4. Requests are served concurrently, and each reply is sent as soon as it is ready, in any order.
/// </remarks>
internal sealed class InboundConnection : IFrameSink
{
    public const uint Window = 1024;

    private const int MaxGreetingBytes = 4096;
    private static readonly TimeSpan HandshakeTimeout = TimeSpan.FromSeconds(10);
    private static readonly TimeSpan LongestBudget = TimeSpan.FromMinutes(5);

    private readonly Node _node;
    private readonly IChannel _channel;
    private readonly IRequestHandler _handler;
    private readonly Action<InboundConnection> _closed;
    private ITimer? _handshake;
    private Challenge? _challenge;
    private int _inFlight;

    public InboundConnection(Node node, IChannel channel, IRequestHandler handler, Action<InboundConnection> closed)
    {
        (_node, _channel, _handler, _closed) = (node, channel, handler, closed);
        _handshake = node.NewTimer(() =>
        {
            if (_handshake is not null)
            {
                Refuse("no greeting in time");
            }
        });
        _handshake.Change(HandshakeTimeout, Timeout.InfiniteTimeSpan);
        channel.Start(this);
    }

    /// <summary>
    /// The server was near its connection limit when this connection arrived. A <see cref="Features.Shortcut"/> is then refused.
    /// </summary>
    public bool IsInCrowd { get; set; }

    public bool IsClosed { get; private set; }

    public Role Role { get; private set; }

    /// <summary>The features that the peer asked for and that this node supports.</summary>
    public Features Features { get; private set; }

    public string Origin => _channel.Origin;

    public int MaxFrameBytes => Role == Role.None ? MaxGreetingBytes : FrameCodec.MaxFrameBytes;

    public void Notify(Message notice) => _channel.Send(Frame.Notice(notice));

    /// <summary>Closes the connection, and sends the peer the reason in case it is still listening.</summary>
    public void Close(Failure reason)
    {
        if (!IsClosed)
        {
            IsClosed = true;
            _handshake?.Dispose();
            Notify(reason);
            _channel.Close();
            _closed(this);
            _handler.OnClosed(this);
        }
    }

    public void OnBroken(Failure failure) => Close(failure);

    public void OnFrame(in Frame frame)
    {
        if (_handshake is not null)
        {
            Greet(frame.Message);
        }
        else if (Role < Role.Server && Access.Needs(frame.Message) is var needed && Role < needed)
        {
            Deny(frame, needed);
        }
        else if (frame.Kind == FrameKind.Request)
        {
            Serve(frame);
        }
        else if (frame.Kind != FrameKind.Notice || !_handler.HandleNotice(this, frame.Message))
        {
            Refuse($"unexpected message of type {frame.Message.Type}");
        }
    }

    private void Refuse(string reason) => Close(new Failure(FailureCode.ProtocolError, reason));

    private void Greet(Message first)
    {
        if (_challenge is not null && first is Proof proof)
        {
            Admit(_node.Access.Judge(_challenge, proof), proof.Signature.IsEmpty ? "this server needs a token" : "the token is wrong");
        }
        else if (_challenge is not null || first is not Hello hello)
        {
            Refuse("a connection must begin with a greeting");
        }
        else if (hello.MinVersion > Hello.CurrentVersion || hello.MaxVersion < Hello.CurrentVersion)
        {
            Close(new Failure(
                FailureCode.Unsupported,
                $"this server speaks protocol version {Hello.CurrentVersion}, not {hello.MinVersion} to {hello.MaxVersion}"));
        }
        else if (hello.Store != 0 && hello.Store != _handler.StoreId)
        {
            Close(Failure.Unavailable("this server belongs to another file system"));
        }
        else if (IsInCrowd && ((Features)hello.Features).HasFlag(Features.Shortcut))
        {
            Close(Failure.Unavailable("the server has no room for a shortcut"));
        }
        else
        {
            Features = (Features)hello.Features & _node.Features;
            AdmitOrChallenge();
        }
    }

    private void AdmitOrChallenge()
    {
        if (_node.Access.IsRequired)
        {
            Notify(_challenge = Access.NewChallenge());
        }
        else
        {
            Admit(Role.Server, "");
        }
    }

    private void Admit(Role role, string refusal)
    {
        if ((Role = role) == Role.None)
        {
            Close(new Failure(FailureCode.Denied, refusal));
            return;
        }

        _handshake!.Dispose();
        _handshake = null;
        Notify(new Welcome(Hello.CurrentVersion, (ulong)Features, Window, _handler.StoreId));
    }

    private void Deny(in Frame frame, Role needed)
    {
        var denial = new Failure(FailureCode.Denied, $"this needs the {needed} token, not the {Role} token".ToLowerInvariant());
        if (frame.Kind == FrameKind.Request)
        {
            _channel.Send(new Frame(FrameKind.Reply, frame.Id, 0, denial));
        }
        else
        {
            Close(denial);
        }
    }

    private void Serve(in Frame request)
    {
        var budget = TimeSpan.FromMilliseconds(Math.Min(request.BudgetMs, (long)LongestBudget.TotalMilliseconds));
        var reply = _inFlight >= Window
            ? new(Failure.Unavailable($"more than {Window} requests are in flight on this connection"))
            : _handler.HandleAsync(this, request.Message, _node.CoarselyIn(budget));
        if (reply.IsCompletedSuccessfully)
        {
            _channel.Send(new Frame(FrameKind.Reply, request.Id, 0, reply.Result));
        }
        else
        {
            _ = ReplyAsync(request.Id, reply);
        }
    }

    private async Task ReplyAsync(uint id, ValueTask<Message> pending)
    {
        Message reply;
        _inFlight++;
        try
        {
            reply = await pending;
        }
        catch (Exception error)
        {
            _node.Crash(error);
            reply = Failure.Unavailable("the server has failed");
        }

        _inFlight--;
        _channel.Send(new Frame(FrameKind.Reply, id, 0, reply));
    }
}
