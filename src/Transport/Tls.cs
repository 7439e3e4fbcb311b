using System.Net.Security;
using System.Security.Cryptography.X509Certificates;

namespace Bwmms.Transport;

/// <summary>TLS for every connection of a process.</summary>
/// <param name="Certificate">What it shows when it listens.</param>
/// <param name="Roots">What a server's certificate must lead to; null for the system's roots.</param>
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
