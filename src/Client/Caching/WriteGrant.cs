using Bwmms.Coherence;
using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>A source of change ids other than this client's own.</summary>
internal sealed record Numbering(ulong Client, Func<ChangeId> Next);

/// <summary>What a write-back needs of the X grant that its writes were held under. It stays good after the lock has expired.</summary>
/// <param name="Number">0 for a lock that a close-to-open edge has granted itself, of which no server knows.</param>
/// <param name="Edge">The address of the edge that granted the lock, and that alone can take the write-back. Null for a server's grant.</param>
internal sealed record WriteGrant(ulong Number, string? Edge)
{
    /// <summary>Set if the grant was an earlier process's, whose numbering the write-backs must continue.</summary>
    public Numbering? Numbering { get; init; }

    public static WriteGrant Of(LockGrant grant, HoldLease session) =>
        session.Address is { } grantor ? new(grant.Number, LockGrant.IsFromEdge(grant.Number) ? grantor : null) : new(0, null);
}
