using System.Security.Cryptography.X509Certificates;
using Bwmms.Transport;
using Microsoft.Extensions.Logging;

namespace Bwmms.Client;

/// <summary>Settings of a <see cref="BwmmsClient"/>.</summary>
public sealed record ClientOptions
{
    /// <summary>How long an operation may take, retries included. To ride out a server's death it must exceed two leases.</summary>
    public TimeSpan Timeout { get; init; } = TimeSpan.FromSeconds(30);

    /// <summary>How long a first try waits before the next server is tried. Later tries wait longer.</summary>
    public TimeSpan FailOverAfter { get; init; } = TimeSpan.FromSeconds(2);

    /// <summary>
    /// Memory for caching names, attributes and contents, and for holding writes; 0 caches nothing. What is cached is
    /// never stale, and a write is durable only after <see cref="BwmmsFileStream.FlushAsync(CancellationToken)"/> or a close.
    /// </summary>
    public long CacheBytes { get; init; }

    /// <summary>When a change is durable. <see cref="Durability.Sync"/> needs <see cref="CacheBytes"/>.</summary>
    public Durability Durability { get; init; }

    /// <summary>
    /// Send each request to the server that earlier replies suggest for it, where that server can be reached. If false, the client
    /// stays with one server, which forwards.
    /// </summary>
    public bool DirectRouting { get; init; } = true;

    /// <summary>The token, where the cluster asks for one. It is never sent, and printing the options does not show it.</summary>
    public string? Token { get; init; }

    /// <summary>Connect with TLS, and check each server's certificate against its address.</summary>
    public bool UseTls { get; init; }

    /// <summary>The only roots to trust, in place of the system's. Setting them turns TLS on.</summary>
    public X509Certificate2Collection? TlsRoots { get; init; }

    internal ILogger? Log { get; init; }

    /// <inheritdoc cref="CacheOptions.IsHard"/>
    internal bool IsHard { get; init; }

    internal CacheOptions Cache =>
        new(CacheBytes, Timeout, FailOverAfter) { Durability = Durability, IsHard = IsHard, KnowsPaths = Log is not null };

    internal Tls? Tls => UseTls || TlsRoots is not null ? new Tls(Certificate: null, TlsRoots) : null;

    /// <inheritdoc/>
    public override string ToString() =>
        $"Timeout = {Timeout}, FailOverAfter = {FailOverAfter}, CacheBytes = {CacheBytes}, TLS = {Tls is not null}";
}
