using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Edge;

/// <summary>A client's X grant from the edge, and the write-backs that the edge has taken under it.</summary>
/// <remarks>
/// The edge stores no receipts, so it detects duplicates here. Otherwise:
/// 1. A write-back is delayed, and the client's retry of it is taken.
/// 2. The client writes back newer bytes to the same place.
/// 3. The first copy arrives, and overwrites the newer bytes.
/// </remarks>
internal sealed class SiteWriter(ulong number, HeldFile target)
{
    private readonly SortedSet<long> _taken = [];
    private long _floor;

    public ulong Number => number;

    public HeldFile Target { get; set; } = target;

    /// <summary>Its lock has gone without a release, so the client may hold writes that it has yet to send.</summary>
    public bool IsStranded { get; set; }

    /// <summary>Set once the grant takes no new write-back. It completes when a restart could not bring the grant back either.</summary>
    public Task? Ending { get; set; }

    /// <summary>How many of its write-backs are waiting here.</summary>
    public int Arriving { get; set; }

    /// <summary>The verifier for a retry of a write-back that has been taken. It is the oldest, so that it covers them all.</summary>
    public ulong FirstVerifier { get; set; }

    /// <summary>Whether the log has failed to take one of its write-backs.</summary>
    public bool HasUnlogged { get; set; }

    public bool HasTaken(ChangeId id) => id.Sequence < _floor || _taken.Contains(id.Sequence);

    public void NoteTaken(ChangeId id)
    {
        _floor = Math.Max(_floor, id.Floor);
        while (_taken.Count > 0 && (_taken.Min < _floor || _taken.Count > OutboundConnection.MaxCalls))
        {
            _taken.Remove(_taken.Min);
        }

        _taken.Add(id.Sequence);
    }
}
