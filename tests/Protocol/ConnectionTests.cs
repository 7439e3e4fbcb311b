using Bwmms.Cli;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;
using Microsoft.Extensions.Logging.Abstractions;
using Microsoft.Extensions.Time.Testing;

namespace Bwmms.Tests;

/// <summary>Real sockets, a fake clock, and a server that echoes a failure's text or holds a request until told.</summary>
public sealed class ConnectionTests : IRequestHandler, IAsyncLifetime
{
    private static readonly Message Held = new MembersQuery();

    private readonly FakeTimeProvider _clock = new();
    private readonly TaskCompletionSource<Message> _release = new();
    private readonly Node _server;
    private readonly Node _client;
    private readonly Acceptor _acceptor;
    private int _handled;

    public ConnectionTests()
    {
        (_server, _client) = (NewNode(), NewNode());
        _acceptor = new Acceptor(_server, NetworkAddress.AnyLoopbackPort, this);
    }

    public static TheoryData<byte[], string> BadBytes => new()
    {
        { [0xFF, 0xFF, 0xFF, 0x7F], "the limit is 1048576" },
        { [0xFF, 0xFF, 0xFF, 0xFF], "the limit is 1048576" },
        { [0, 0, 0, 0], "ends inside a field" },
        { [4, 0, 0, 0, 9, 0, 0, 4], "its limit is 2" },
        { [6, 0, 0, 0, 1, 1, 0, 3, 1, 50], "ends inside a string" },
        { [100, 0, 0, 0, 1, 1], "ended inside a frame" },
        { [5, 0, 0, 0, 0, 0, 0, 0xE7, 0x07], "unexpected message of type 999" },
    };

    [Theory]
    [MemberData(nameof(BadBytes))]
    public async Task A_bad_frame_costs_its_sender_the_connection_and_nobody_else_anything(byte[] bytes, string cause)
    {
        using var bystander = await RawPeer.GreetAsync(_acceptor.Address);
        using var peer = await RawPeer.GreetAsync(_acceptor.Address);
        await peer.SendAsync(bytes);
        peer.StopSending();

        Assert.Contains(cause, Assert.IsType<Failure>((await peer.ReceiveAsync())?.Message).Reason);
        Assert.Null(await peer.ReceiveAsync());
        await bystander.SendAsync(Request(1, new Done()));
        Assert.IsType<Done>((await bystander.ReceiveAsync())?.Message);
    }

    [Fact]
    public async Task An_unknown_request_gets_an_error_and_unknown_fields_are_passed_over()
    {
        using var peer = await RawPeer.GreetAsync(_acceptor.Address);
        await peer.SendAsync(Request(1, new Unknown((MessageType)999)));
        Assert.Equal(FailureCode.Unsupported, Assert.IsType<Failure>((await peer.ReceiveAsync())?.Message).Code);

        byte[] longer = [.. RawPeer.Encode(Request(2, new Done())), 1, 2, 3];
        longer[0] += 3;
        await peer.SendAsync(longer);
        Assert.Equal(new Frame(FrameKind.Reply, 2, 0, new Done()), await peer.ReceiveAsync());
    }

    [Theory]
    [InlineData(1, 7, true)]
    [InlineData(2, 7, false)]
    public async Task The_handshake_agrees_on_a_version_or_says_why_not(uint min, uint max, bool agrees)
    {
        using var peer = new RawPeer(_acceptor.Address);
        await peer.SendAsync(Frame.Notice(new Hello(min, max, (ulong)Features.NameReplicas | (1ul << 60))));
        Assert.Equal(
            agrees
                ? new Welcome(1, (ulong)Features.NameReplicas, InboundConnection.Window, Store: 7)
                : new Failure(FailureCode.Unsupported, "this server speaks protocol version 1, not 2 to 7"),
            (await peer.ReceiveAsync())?.Message);
    }

    [Fact]
    public async Task A_peer_that_never_greets_is_dropped()
    {
        using var peer = new RawPeer(_acceptor.Address);
        var answer = peer.ReceiveAsync();
        await Eventually.HoldsAsync(() =>
        {
            _clock.Advance(TimeSpan.FromSeconds(1));
            return Task.FromResult(answer.IsCompleted);
        });
        Assert.Equal(new Failure(FailureCode.ProtocolError, "no greeting in time"), (await answer)?.Message);
    }

    [Fact]
    public async Task A_slow_request_holds_up_no_other_and_ends_at_its_deadline()
    {
        var connection = await ConnectAsync();
        var slow = await CallAsync(connection, Held);
        Assert.IsType<Done>(await await CallAsync(connection, new Done()));
        Assert.False(slow.IsCompleted);

        _clock.Advance(TimeSpan.FromSeconds(1));
        Assert.Equal(FailureCode.TimedOut, Assert.IsType<Failure>(await slow).Code);
    }

    [Fact]
    public async Task Calls_beyond_the_window_wait_at_the_caller()
    {
        var connection = await ConnectAsync();
        var calls = await _client.ReadAsync(() =>
            Enumerable.Range(0, 3 * (int)InboundConnection.Window)
                .Select(_ => connection.CallAsync(Held, _client.In(TimeSpan.FromSeconds(1)))).ToList());
        await Eventually.HoldsAsync(() => _server.ReadAsync(() => _handled == InboundConnection.Window));

        _release.SetResult(new Done());
        Assert.All(await Task.WhenAll(calls), reply => Assert.IsType<Done>(reply));
    }

    [Fact]
    public async Task A_peer_that_ignores_the_window_has_the_excess_refused()
    {
        using var peer = await RawPeer.GreetAsync(_acceptor.Address);
        await peer.SendAsync([.. Enumerable.Range(1, (int)InboundConnection.Window + 1).Select(id => Request((uint)id, Held))]);

        var refusal = (await peer.ReceiveAsync()).Value;
        Assert.Equal((InboundConnection.Window + 1, FailureCode.Unavailable), (refusal.Id, Assert.IsType<Failure>(refusal.Message).Code));
    }

    [Fact]
    public async Task A_peer_that_does_not_read_is_not_read_from_and_loses_nothing()
    {
        // Together the replies are more than a channel will hold, so a server that kept reading would cut the connection.
        const int Requests = 400;
        using var peer = await RawPeer.GreetAsync(_acceptor.Address);
        await peer.SendAsync([.. Enumerable.Range(1, Requests).Select(id => Request((uint)id, new DropCaches(false)))]);
        await Eventually.HoldsAsync(() => _server.ReadAsync(() => _handled > 0));
        Assert.IsType<Done>(await await CallAsync(await ConnectAsync(), new Done()));
        Assert.InRange(await _server.ReadAsync(() => _handled), 2, Requests - 1);

        for (uint id = 1; id <= Requests; id++)
        {
            Assert.Equal(id, (await peer.ReceiveAsync())?.Id);
        }
    }

    public ValueTask InitializeAsync() => default;

    public async ValueTask DisposeAsync()
    {
        await _server.Strand.Enter();
        _acceptor.Dispose();
        _server.Stop();
        Assert.False(_server.Crashed.IsCompleted || _client.Crashed.IsCompleted);
    }

    ulong IRequestHandler.StoreId => 7;

    ValueTask<Message> IRequestHandler.HandleAsync(InboundConnection connection, Message request, Deadline deadline)
    {
        _handled++;
        return request switch
        {
            MembersQuery => new(_release.Task),
            DropCaches => new(new FsReply(Errno.Ok) { Data = new byte[256 << 10] }),
            Unknown => new(Failure.Unsupported(request)),
            _ => new(request),
        };
    }

    bool IRequestHandler.HandleNotice(InboundConnection connection, Message notice) => false;

    void IRequestHandler.OnClosed(InboundConnection connection)
    {
    }

    private static Frame Request(uint id, Message message) => new(FrameKind.Request, id, 1000, message);

    private Node NewNode() => new(_clock, new Random(1), new TcpNetwork(tls: null), NullLogger.Instance, () => new ThreadPoolStrand());

    private Task<OutboundConnection> ConnectAsync() => _client.ReadAsync(() => new OutboundConnection(_client, _acceptor.Address));

    private Task<Task<Message>> CallAsync(OutboundConnection connection, Message request) =>
        _client.ReadAsync(() => connection.CallAsync(request, _client.In(TimeSpan.FromSeconds(1))));
}
