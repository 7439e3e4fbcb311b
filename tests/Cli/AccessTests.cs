using System.Net;
using System.Net.Sockets;
using Bwmms.Cli;
using Bwmms.Protocol;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.Tests;

public sealed class AccessTests : IDisposable
{
    private const string ClientToken = "the token of the clients";

    private readonly Scratch _scratch = new();

    private string[] TokenFlags =>
    [
        "--server-token-file", _scratch.Write("server", "the token of the servers\n"),
        "--operator-token-file", _scratch.Write("operator", "the token of the operators\r\n"),
        "--client-token-file", _scratch.Write("client", ClientToken),
    ];

    [Fact]
    public async Task No_token_a_wrong_one_and_one_of_a_lower_role_are_refused()
    {
        using var cluster = await ServerProcess.StartAsync(["up", "--data", _scratch["data"], "--log-level", "info", .. TokenFlags]);

        (await RunAsync(null, "fs", "ls")).FailedWith(1, "needs a token");
        (await RunAsync("a token that nobody has issued", "fs", "ls")).FailedWith(1, "the token is wrong");
        (await RunAsync(ClientToken, "fs", "mkdir", "/d")).Succeeded();
        (await RunAsync(ClientToken, "drain", "1")).FailedWith(1, "needs the operator token");
        (await RunAsync(null, "pin", "/d", "2", "--token-file", _scratch["operator"])).Succeeded();
        using var store = StoreUrl.Open("sqlite:" + _scratch["data/store.db"], create: false);
        string balancer = (await store.ReadRosterAsync()).Balancer.Address;
        (string Token, string At, Message Request)[] beyondTheirRole =
        [
            (ClientToken, cluster.Address, new Steer(1, Drain: true)),
            (ClientToken, cluster.Address, new Pin(InodeKey.Root, cluster.Address, "/")),
            (ClientToken, balancer, new Join(1, 1, 99)),
            ("the token of the operators", balancer, new Join(1, 1, 99)),
            ("the token of the operators", cluster.Address, new Forward(false, new Stat("/").ToRequest())),
        ];
        foreach (var (token, at, request) in beyondTheirRole)
        {
            var node = Node.Real(access: Access.Presenting(token));
            var reply = await await node.ReadAsync(() => new OutboundConnection(node, at).CallAsync(request, node.In(Eventually.Timeout)));
            Assert.Equal(FailureCode.Denied, Assert.IsType<Failure>(reply).Code);
        }

        cluster.Signal("TERM");
        Assert.DoesNotContain("the token of", await cluster.Log);

        Task<Outcome> RunAsync(string? token, params string[] args) =>
            Tool.RunAsync(new Dictionary<string, string> { ["BWMMS_TOKEN"] = token, ["BWMMS_CONNECT"] = cluster.Address }, args);
    }

    [Fact]
    public async Task With_TLS_only_a_certificate_from_the_right_root_for_the_right_address_is_trusted()
    {
        var (right, other) = (Issue("right", IPAddress.Loopback), Issue("other", IPAddress.Parse("192.0.2.1")));
        using var cluster = await ServerProcess.StartAsync("up", "--data", _scratch["data"], "--tls-cert", right, "--tls-ca", right + ".ca");
        using var misnamed = await ServerProcess.StartAsync("mds", "--store", "sqlite:" + _scratch["other.db"], "--tls-cert", other);

        (await Tool.RunAsync("status", "--connect", cluster.Address, "--tls-ca", right + ".ca")).Succeeded();
        (await Tool.RunAsync("status", "--connect", cluster.Address, "--tls-ca", other + ".ca")).FailedWith(1, "certificate");
        (await Tool.RunAsync("status", "--connect", cluster.Address, "--tls")).FailedWith(1, "certificate");
        (await Tool.RunAsync("status", "--connect", misnamed.Address, "--tls-ca", other + ".ca")).FailedWith(1, "NameMismatch");
        (await Tool.RunAsync("status", "--connect", cluster.Address)).FailedWith(1, "cannot connect");
    }

    [Fact]
    public async Task An_unsafe_or_unusable_setup_is_refused_before_anything_listens()
    {
        string[] up = ["up", "--data", _scratch["data"]];

        (await Tool.RunAsync([.. up, "--listen", "0.0.0.0:0"])).FailedWith(2, "beyond loopback");
        (await Tool.RunAsync([.. up, .. TokenFlags[4..]])).FailedWith(2, "BWMMS_SERVER_TOKEN");
        (await Tool.RunAsync([.. up, "--server-token-file", _scratch.Write("short", "abc")])).FailedWith(2, "at least 16");
        (await Tool.RunAsync([.. up, "--tls-cert", _scratch["short"]])).FailedWith(2, "no PEM certificate");
    }

    [Fact]
    public async Task Peers_that_never_greet_cannot_shut_out_one_that_does()
    {
        await using var cluster = await TestCluster.StartAsync(servers: 1);
        var idle = Enumerable.Range(0, Acceptor.MaxConnectionsFromOneMachine + 20).Select(_ => new TcpClient()).ToList();
        idle.ForEach(peer => peer.Connect(IPEndPoint.Parse(cluster.Address)));

        (await cluster.ToolAsync("fs", "touch", "/f")).Succeeded();

        await cluster.Client.StatAsync("/f");
        Assert.InRange(cluster.Local.Servers[0].Connections, 1, Acceptor.MaxConnectionsFromOneMachine);
        idle.ForEach(peer => peer.Dispose());
    }

    public void Dispose() => _scratch.Dispose();

    /// <summary>Writes a certificate with its key, and beside it the root that signed it.</summary>
    private string Issue(string name, IPAddress address)
    {
        var (root, certificate, key) = Certificates.Issue(name, address);
        _scratch.Write(name + ".ca", root);
        return _scratch.Write(name, $"{certificate}\n{key}");
    }
}
