using System.CommandLine;
using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using System.Security.Cryptography.X509Certificates;
using Bwmms.Transport;
using Microsoft.Extensions.Logging;

namespace Bwmms.Cli;

/// <summary>Where a serving process listens, and whom it lets in.</summary>
internal sealed record ListenSettings(string Listen, string? Advertise, string? Http, Access Access, Tls? Tls)
{
    public static ListenSettings Loopback { get; } = new(NetworkAddress.AnyLoopbackPort, null, null, Access.Open, null);

    public Node NewNode(ILogger log) => Node.Real(log, Access, Tls);
}

/// <summary>The flags that every serving command has.</summary>
internal sealed class ListenFlags
{
    private readonly Terminal _terminal;
    private readonly Option<string> _listen = Flags.Listen();
    private readonly Option<string> _http = Flags.Address("--http", "Serve /metrics, /healthz and /readyz here");
    private readonly Option<string> _advertise = Flags.Parsed(
        "--advertise", "HOST[:PORT]", "Where others reach this process, if not at --listen", "HOST or HOST:PORT",
        text => ((NetworkAddress.Parse(text) ?? NetworkAddress.Parse(text + ":1")) is not null, text));

    private readonly Option<bool> _anonymous = new("--allow-anonymous") { Description = "Listen beyond loopback although no token is set" };
    private readonly Option<string> _certificate = Secrets.FileOption("--tls-cert", "Use TLS, and show this PEM certificate chain");
    private readonly Option<string> _key = Secrets.FileOption("--tls-key", "The certificate's private key, unless its file has it");
    private readonly Option<string> _roots = Secrets.FileOption("--tls-ca", "Trust only these PEM certificates, not the system's roots");
    private readonly Dictionary<Role, Option<string>> _tokens = ((Role[])[Role.Server, Role.Operator, Role.Client]).ToDictionary(
        role => role,
        role => Secrets.FileOption($"--{role}-token-file".ToLowerInvariant(), $"Holds that role's token, unless {Variable(role)} does"));

    public ListenFlags(Command command, Terminal terminal)
    {
        _terminal = terminal;
        Array.ForEach<Option>([_listen, _advertise, _http, .. _tokens.Values, _anonymous, _certificate, _key, _roots], command.Add);
    }

    public ListenSettings Read(ParseResult parsed)
    {
        var (listen, http, tokens) = (parsed.GetValue(_listen)!, parsed.GetValue(_http), ReadTokens(parsed));
        if (tokens.Count == 0 && !parsed.GetValue(_anonymous) && Array.Find([listen, http], at => at is not null && !IsLoopback(at)) is { } exposed)
        {
            throw new UsageException($"{exposed} is beyond loopback, and no token is set: set {Variable(Role.Server)}, or give --allow-anonymous");
        }

        bool isWildcard = NetworkAddress.Parse(listen) is IPEndPoint { Address: var ip }
            && (ip.Equals(IPAddress.Any) || ip.Equals(IPAddress.IPv6Any));
        string? advertise = parsed.GetValue(_advertise) ?? (isWildcard ? OwnName(listen) : null);
        return new ListenSettings(listen, advertise, http, new Access(tokens.GetValueOrDefault(Role.Server), tokens), ReadTls(parsed));
    }

    public string? Token(ParseResult parsed, Role role) => Secrets.Token(parsed, _tokens[role], _terminal, Variable(role));

    public X509Certificate2Collection? Roots(ParseResult parsed) => Secrets.Certificates(parsed, _roots);

    public static bool IsLoopback(string address) => NetworkAddress.Parse(address) switch
    {
        IPEndPoint ip => IPAddress.IsLoopback(ip.Address),
        DnsEndPoint name => name.Host.Equals("localhost", StringComparison.OrdinalIgnoreCase),
        _ => false,
    };

    private static string Variable(Role role) => $"BWMMS_{role}_TOKEN".ToUpperInvariant();

    private static string OwnName(string listen)
    {
        try
        {
            Dns.GetHostAddresses(Dns.GetHostName());
            return Dns.GetHostName();
        }
        catch (SocketException)
        {
            throw new UsageException($"others cannot connect to {listen}, and this machine's name does not resolve: give --advertise HOST");
        }
    }

    private Dictionary<Role, string> ReadTokens(ParseResult parsed)
    {
        var tokens = _tokens.Keys.Select(role => (role, Token: Token(parsed, role))).Where(found => found.Token is not null)
            .ToDictionary(found => found.role, found => found.Token!);
        return tokens.Count > 0 && !tokens.ContainsKey(Role.Server)
            ? throw new UsageException($"servers need a token for each other too: set {Variable(Role.Server)}, or give --server-token-file")
            : tokens.Values.Distinct().Count() < tokens.Count ? throw new UsageException("two roles have the same token; each needs its own")
            : tokens;
    }

    private Tls? ReadTls(ParseResult parsed)
    {
        if (Secrets.Certificates(parsed, _certificate) is not { } chain)
        {
            return parsed.GetValue(_key) is null && (parsed.GetValue(_roots) is null || AllowsRootsAlone) ? null
                : throw new UsageException("--tls-key and --tls-ca need --tls-cert");
        }

        string path = parsed.GetValue(_certificate)!;
        var own = Secrets.Read(_key, parsed.GetValue(_key) ?? path, key => X509Certificate2.CreateFromPemFile(path, key));
        return new Tls(SslStreamCertificateContext.Create(own, chain, offline: true), Roots(parsed));
    }

    /// <summary>Allows trusted roots without a certificate and key, because an edge may use TLS only towards the servers.</summary>
    public bool AllowsRootsAlone { private get; init; }
}
