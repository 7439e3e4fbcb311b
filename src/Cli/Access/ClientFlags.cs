using System.CommandLine;
using Bwmms.Client;
using Bwmms.Replay;

namespace Bwmms.Cli;

/// <summary>How a command reaches a running cluster.</summary>
internal sealed class ClientFlags
{
    private readonly Terminal _terminal;
    private readonly Option<string> _token = Secrets.FileOption("--token-file", "Holds the token, unless BWMMS_TOKEN does");
    private readonly Option<bool> _tls = new("--tls") { Description = "Connect with TLS, and trust the system's roots" };
    private readonly Option<string> _roots = Secrets.FileOption("--tls-ca", "Connect with TLS, and trust only these PEM certificates");
    private readonly Option<string>? _routing;

    public ClientFlags(Command command, Terminal terminal, bool connects = true, bool choosesRouting = false)
    {
        (_terminal, _routing) = (terminal, choosesRouting ? Flags.Routing() : null);
        Option?[] options = [connects ? Connect : null, _routing, _token, _tls, _roots];
        foreach (var option in options.OfType<Option>())
        {
            option.Recursive = true;
            command.Add(option);
        }
    }

    public Option<string[]> Connect { get; } = Flags.Connect();

    public string[] Addresses(ParseResult parsed) =>
        parsed.GetValue(Connect) is { Length: > 0 } addresses ? addresses : throw new UsageException("this needs --connect HOST:PORT");

    public ClientOptions Options(ParseResult parsed) => new()
    {
        Token = Secrets.Token(parsed, _token, _terminal, "BWMMS_TOKEN", "BWMMS_OPERATOR_TOKEN", "BWMMS_CLIENT_TOKEN"),
        UseTls = parsed.GetValue(_tls),
        TlsRoots = Secrets.Certificates(parsed, _roots),
        DirectRouting = _routing is null || parsed.GetValue(_routing) == RunResult.DirectRouting,
    };

    public Task<BwmmsClient> ConnectAsync(ParseResult parsed, CancellationToken stop) =>
        BwmmsClient.ConnectAsync(Addresses(parsed), Options(parsed), stop);

    public Task<BwmmsClient> ConnectAsync(ParseResult parsed, long cacheBytes, CancellationToken stop) =>
        BwmmsClient.ConnectAsync(Addresses(parsed), Options(parsed) with { CacheBytes = cacheBytes }, stop);
}
