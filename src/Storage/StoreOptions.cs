namespace Bwmms.Storage;

/// <summary>What a store takes from the process that opens it.</summary>
internal sealed record StoreOptions
{
    /// <summary>For checks and backups. They change nothing, and read a backup, a standby or a primary that has lost its standby.</summary>
    public bool IsReadOnly { get; init; }

    /// <summary>Has libpq's variables, such as <c>PGHOST</c>.</summary>
    public Func<string, string?> Environment { get; init; } = System.Environment.GetEnvironmentVariable;

    /// <summary>Hears what an operator should know although no call fails for it. It is called on any thread.</summary>
    public Action<string> Warn { get; init; } = _ => { };

    /// <summary>Ends a wait that has no limit of its own: that of a new or a filled store for a synchronous standby.</summary>
    public CancellationToken Stop { get; init; }
}
