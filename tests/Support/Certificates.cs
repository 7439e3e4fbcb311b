using System.Net;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace Bwmms.Tests;

internal static class Certificates
{
    /// <summary>A certificate for an address, its key, and a new root that has signed it, all in PEM.</summary>
    public static (string Root, string Certificate, string Key) Issue(string name, IPAddress address)
    {
        using ECDsa rootKey = ECDsa.Create(ECCurve.NamedCurves.nistP256), key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        var (from, to, names) = (DateTimeOffset.UtcNow.AddHours(-1), DateTimeOffset.UtcNow.AddHours(1), new SubjectAlternativeNameBuilder());
        names.AddIpAddress(address);
        using var root = new CertificateRequest($"CN={name} root", rootKey, HashAlgorithmName.SHA256)
        {
            CertificateExtensions = { X509BasicConstraintsExtension.CreateForCertificateAuthority() },
        }.CreateSelfSigned(from, to);
        using var leaf = new CertificateRequest($"CN={name}", key, HashAlgorithmName.SHA256) { CertificateExtensions = { names.Build() } }
            .Create(root, from, to, [1]);
        return (root.ExportCertificatePem(), leaf.ExportCertificatePem(), key.ExportPkcs8PrivateKeyPem());
    }
}
