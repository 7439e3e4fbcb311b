namespace Bwmms.Client;

/// <summary>Settings of a <see cref="BwmmsClient"/>.</summary>
public sealed record ClientOptions
{
    /// <summary>How long an operation may take, retries included. To ride out a server's death it must exceed two leases.</summary>
    public TimeSpan Timeout { get; init; } = TimeSpan.FromSeconds(30);

    /// <summary>How long a first try waits before the next server is tried. Later tries wait longer.</summary>
    public TimeSpan FailOverAfter { get; init; } = TimeSpan.FromSeconds(2);
}
