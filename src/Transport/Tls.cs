using System.Net.Security;
using System.Security.Cryptography.X509Certificates;

namespace Bwmms.Transport;

/// <summary>TLS for every connection of a process.</summary>
/// <param name="Certificate">The certificate that the process presents when it accepts a connection.</param>
/// <param name="Roots">The roots that a server's certificate must chain to. Null for the system's roots.</param>
internal sealed record Tls(SslStreamCertificateContext? Certificate, X509Certificate2Collection? Roots)
{
    public SslClientAuthenticationOptions ForClient(string address)
    {
        var options = new SslClientAuthenticationOptions { TargetHost = NetworkAddress.HostOf(address).Trim('[', ']') };
        if (Roots is not null)
        {
            options.CertificateChainPolicy = new X509ChainPolicy
            {
                TrustMode = X509ChainTrustMode.CustomRootTrust,
                RevocationMode = X509RevocationMode.NoCheck,
            };
            options.CertificateChainPolicy.CustomTrustStore.AddRange(Roots);
        }

        return options;
    }

    public Task HandshakeAsync(SslStream stream, string? connectTo) => connectTo is null
        ? stream.AuthenticateAsServerAsync(new SslServerAuthenticationOptions { ServerCertificateContext = Certificate })
        : stream.AuthenticateAsClientAsync(ForClient(connectTo));
}
