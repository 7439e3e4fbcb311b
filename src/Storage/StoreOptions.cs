namespace Bwmms.Storage;

/// <summary>What a store takes from the process that opens it.</summary>
internal sealed record StoreOptions
{
    /// <summary>
    /// Opens the store for a check or a backup. Nothing is written, so the store may be a backup, a standby, or a primary that has lost
    /// its standby.
    /// </summary>
    public bool IsReadOnly { get; init; }

    /// <summary>Looks up libpq's environment variables, such as <c>PGHOST</c>.</summary>
    public Func<string, string?> Environment { get; init; } = System.Environment.GetEnvironmentVariable;

    /// <summary>Receives warnings for the operator, about conditions that fail no call. It may be called on any thread.</summary>
    public Action<string> Warn { get; init; } = _ => { };

    /// <summary>Cancels the one wait that has no timeout: that for a synchronous standby, when a store is created or imported into.</summary>
    public CancellationToken Stop { get; init; }
}
