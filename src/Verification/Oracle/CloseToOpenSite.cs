using System.Collections.Immutable;
using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>
/// What a close-to-open site promises its clients. No answer is ever older than the TTL allows. While the site is undisturbed, its clients also
/// see the site's own changes at once, and see at each open what other sites have made durable.
/// </summary>
internal sealed class CloseToOpenSite
{
    private static readonly TimeSpan TimeForCallbacks = TimeSpan.FromMilliseconds(20);

    private readonly TimeSpan _ttl;
    private readonly IReadOnlyList<SimMachine> _edges;
    private readonly SimProcess _firstProcess;
    private readonly HashSet<string> _clients = [];
    private bool _hasBeenBypassed;

    public CloseToOpenSite(SimNetwork network, IReadOnlyList<SimMachine> edges, TimeSpan ttl)
    {
        (_edges, _ttl, _firstProcess) = (edges, ttl, edges[0].Process);
        network.Sending += delivery => _hasBeenBypassed |=
            delivery.Message is FsRequest or LockRequest && delivery.Receiver != edges[0].Name && _clients.Contains(delivery.Sender);
    }

    /// <summary>True if the site has one edge, that edge has not been restarted, and no client has bypassed it.</summary>
    public bool IsUndisturbed => _edges.Count == 1 && _edges[0].Process == _firstProcess && !_hasBeenBypassed;

    /// <summary>The index of the state after the site's last change to each name in a directory. An empty name stands for the inode itself.</summary>
    public ImmutableDictionary<(InodeKey Key, string Name), int> OwnChanges { get; private set; } = [];

    public bool Has(SimMachine edge) => _edges.Contains(edge);

    public void Add(SimClient client)
    {
        _clients.Add(client.Process.Machine);
        client.Site = this;
    }

    /// <summary>
    /// How old an answer may be. A client with a cache may miss the edge's revoke, and then uses its lock for up to one more lease.
    /// </summary>
    public TimeSpan OldestAnswer(bool isCached) =>
        ((_ttl + (isCached ? ClusterShape.Lease : default)) / (1 - Simulation.MaxClockError)) + TimeForCallbacks;

    /// <summary>
    /// Records one of the site's changes. A path of several names is skipped, since the edge and the servers may resolve it differently.
    /// </summary>
    public void NoteAcknowledged(Operation change, int state)
    {
        WalkCursor[] cursors = change.HasTarget ? [change.Source, change.Target] : [change.Source];
        bool isResolved = (change.StopsAtParent || change.Source.Path.IsEmpty) && !cursors.Any(cursor => cursor.Path.Span.Contains((byte)'/'));
        foreach (var cursor in isResolved && change.Needs != LockMode.None ? cursors : [])
        {
            var place = (cursor.Start, Encoding.UTF8.GetString(cursor.Path.Span));
            OwnChanges = OwnChanges.SetItem(place, Math.Max(state, OwnChanges.GetValueOrDefault(place)));
        }
    }
}
