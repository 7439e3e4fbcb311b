using System.Net.Security;
using System.Security.Authentication;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using Npgsql;

namespace Bwmms.Storage;

/// <summary>
/// Translates libpq's TLS and authentication parameters for Npgsql, which reads only some of their variables, and whose <c>Require</c>
/// never checks a certificate. A setting that Npgsql cannot honour is refused, so no connection is weaker than the user asked for.
/// </summary>
internal sealed class PostgresTls
{
    private const string SystemRoots = "system";

    private static readonly (string Libpq, string Npgsql)[] NpgsqlMethods =
        [("password", "Password"), ("md5", "MD5"), ("gss", "GSS"), ("sspi", "SSPI"), ("scram-sha-256", "ScramSHA256"), ("none", "None")];

    private readonly PostgresParameters _parameters;
    private readonly SslMode _mode;
    private readonly string? _roots;
    private readonly string? _oldestProtocol;

    public PostgresTls(PostgresParameters parameters)
    {
        _parameters = parameters;
        RefuseWhatCannotBeMet();
        _oldestProtocol = parameters.Choice("ssl_min_protocol_version", "TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3");
        _roots = parameters["sslrootcert"] ?? DefaultRoots();
        string mode = parameters.Choice("sslmode", "disable", "allow", "prefer", "require", "verify-ca", "verify-full")
            ?? (_roots == SystemRoots ? "verify-full" : parameters["requiressl"] is ['1', ..] ? "require" : "prefer");
        _mode = mode switch
        {
            // Anyone can get a certificate that chains to a system root, so only checking the host name proves anything.
            not "verify-full" when _roots == SystemRoots => throw parameters.Refuse("sslmode", "sslrootcert=system needs verify-full"),
            "disable" => SslMode.Disable,
            "allow" => SslMode.Allow,
            "prefer" => SslMode.Prefer,
            "require" when _roots is null => SslMode.Require,
            "verify-full" => SslMode.VerifyFull,
            _ => SslMode.VerifyCA,
        };
    }

    /// <summary>Sets up TLS for a server whose certificate must have this name.</summary>
    public void Configure(NpgsqlDataSourceBuilder source, string name, bool isSocket)
    {
        var settings = source.ConnectionStringBuilder;
        settings.SslCertificate = _parameters["sslcert"];
        (settings.SslKey, settings.SslPassword) = (_parameters["sslkey"], _parameters["sslpassword"]);
        settings.GssEncryptionMode = GssEncryptionMode.Disable;
        RequireAuthentication(settings);

        // PostgreSQL offers no TLS on a socket in the file system, and libpq asks for none there.
        settings.SslMode = isSocket ? SslMode.Disable : _roots == SystemRoots ? SslMode.Require : _mode;
        settings.RootCertificate = settings.SslMode is SslMode.VerifyCA or SslMode.VerifyFull && _roots is not null ? Checked(_roots) : null;
        source.UseSslClientAuthenticationOptionsCallback(tls =>
        {
            tls.TargetHost = name;
#pragma warning disable CA5398 // The user has named the oldest version.
            tls.EnabledSslProtocols = _oldestProtocol switch
            {
                "TLSv1.3" => SslProtocols.Tls13,
                "TLSv1.2" => SslProtocols.Tls12 | SslProtocols.Tls13,
                _ => SslProtocols.None,
            };
#pragma warning restore CA5398

            // Npgsql would take PGSSLROOTCERT=system for a file name, or use the user's root.crt. So check against the system's roots
            // here.
            if (_roots == SystemRoots)
            {
                tls.RemoteCertificateValidationCallback = (_, _, _, errors) => errors == SslPolicyErrors.None;
            }
        });
    }

    private void RefuseWhatCannotBeMet()
    {
        string? demand = _parameters.Choice("gssencmode", "disable", "prefer", "require") == "require" ? "gssencmode"
            : Array.Find(["sslcrl", "sslcrldir", "requirepeer"], name => _parameters[name] is not null);
        if (demand is not null)
        {
            throw _parameters.Refuse(demand, "bwmms cannot do what this asks, and will not connect without it");
        }
    }

    private void RequireAuthentication(NpgsqlConnectionStringBuilder settings)
    {
        try
        {
            settings.RequireAuth = _parameters["require_auth"] is { } methods
                ? NpgsqlMethods.Aggregate(methods, (list, name) => list.Replace(name.Libpq, name.Npgsql, StringComparison.Ordinal))
                : null;
        }
        catch (ArgumentException)
        {
            throw _parameters.Refuse("require_auth", "expected a list of password, md5, gss, sspi, scram-sha-256 and none, all or none after a !");
        }

        // Npgsql asks for channel binding only within SCRAM, which a server could avoid by offering another method.
        string binding = _parameters.Choice("channel_binding", "disable", "prefer", "require") ?? "prefer";
        settings.ChannelBinding = Enum.Parse<ChannelBinding>(binding, ignoreCase: true);
        settings.RequireAuth = binding == "require" ? "ScramSHA256" : settings.RequireAuth;
    }

    private string? DefaultRoots()
    {
        var (variable, file) = OperatingSystem.IsWindows() ? ("APPDATA", "postgresql/root.crt") : ("HOME", ".postgresql/root.crt");
        return _parameters.Environment(variable) is { } home && File.Exists(Path.Join(home, file)) ? Path.Join(home, file) : null;
    }

    /// <summary>
    /// Checks the root certificate file now. Npgsql reads it in each handshake, where a bad file would look like a fault of the server.
    /// </summary>
    private string Checked(string roots)
    {
        try
        {
            X509Certificate2Collection certificates = [];
            certificates.ImportFromPemFile(roots);
            if (certificates.Count == 0)
            {
                X509CertificateLoader.LoadPkcs12FromFile(roots, password: null).Dispose();
            }

            return roots;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or CryptographicException or ArgumentException)
        {
            throw _parameters.Refuse("sslrootcert", $"expected a file of certificates, in PEM or PKCS #12: {error.Message}");
        }
    }
}
