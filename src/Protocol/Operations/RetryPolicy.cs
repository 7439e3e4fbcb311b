namespace Bwmms.Protocol;

internal enum WriterVerdict
{
    /// <summary>The writer is a stranger, and the operation needs the file, so the writer's grant ends.</summary>
    End,

    /// <summary>The writer's write-back is on its way. The operation is tried again, and still spares it.</summary>
    Wait,

    /// <summary>The operation ends with the failure that names the writer.</summary>
    Report,
}

/// <summary>For how long, and where, an operation's sender tries it. It stays in that process, and is not on the wire.</summary>
internal sealed record RetryPolicy
{
    /// <summary>Any server, until the client's timeout.</summary>
    public static RetryPolicy Usual { get; } = new();

    /// <summary>Cancelled, on the strand, once nobody waits for the result. No further try is sent after that.</summary>
    public CancellationToken Abandoned { get; init; }

    /// <summary>If set, it replaces the timeout: the operation is tried for as long as this returns true.</summary>
    public Func<bool>? KeepsTrying { get; init; }

    /// <summary>
    /// The address of the one edge that can serve the operation, because it names a grant or a write verifier of that edge's. It goes with
    /// <see cref="KeepsTrying"/>.
    /// </summary>
    public string? OnlyAt { get; init; }

    /// <summary>If set, the operation is sent as <see cref="Sparing"/>, and this decides about each stranded writer that is in its way.</summary>
    public Func<Holding, ValueTask<WriterVerdict>>? JudgeWriter { get; init; }

    /// <summary>Whether to try again, if the timeout has or has not passed.</summary>
    public bool AllowsAnotherTry(bool hasTimedOut) => !Abandoned.IsCancellationRequested && (KeepsTrying?.Invoke() ?? !hasTimedOut);
}
