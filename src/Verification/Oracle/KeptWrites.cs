using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>Checks that no write to one file is lost while its holder lives and nobody else asks for the file.</summary>
/// <remarks>
/// One client writes the file, so each cell must end with its last write that returned, or with a later one. The holder of a write is that
/// client until a close has succeeded. After that it is the client's edge, which lives on in its log however often it is killed.
///
/// A loss is excused only for the causes that the manual gives. Even then, an edge that loses a closed write must have recorded that.
/// </remarks>
internal sealed class KeptWrites
{
    private readonly SimCluster _cluster;
    private readonly List<SimMachine> _edges;
    private readonly List<Write> _writes = [];

    // The machine that has each edge's last X grant on the file, and under "" the machine that has the servers'.
    private readonly Dictionary<string, string> _holders = [];
    private bool _wasNeeded;
    private bool _wasStoreFull;

    public KeptWrites(SimCluster cluster, string name, InodeKey file)
    {
        (_cluster, _edges, Name, File) = (cluster, [.. cluster.Edges], name, file);
        cluster.Network.Sending += OnSending;
        cluster.Network.Arriving += OnArriving;
    }

    public string Name { get; }

    public InodeKey File { get; }

    public SimClient? Owner { get; set; }

    public Write Begin(long offset)
    {
        _writes.Add(new Write(offset, _writes.Count + 1));
        return _writes[^1];
    }

    /// <summary>After an error, the close may have been reporting the loss of any write so far.</summary>
    public void EndClose(Errno errno) => _writes.FindAll(write => write.IsClosed is null)
        .ForEach(write => write.IsClosed = errno == Errno.ETIMEDOUT ? null : errno == Errno.Ok);

    public void Check()
    {
        foreach (var cell in _writes.GroupBy(write => write.Offset))
        {
            long stored = ContentHistory.Stored(_cluster.Store, File, cell.Key);
            foreach (var lost in cell.Where(write => write.HasReturned && write.Value > stored && !WasOvertaken(cell, write, stored)))
            {
                if (Complaint(lost) is { } complaint)
                {
                    throw new ViolationException($"lost write: {lost.Value} at {lost.Offset} of {File} {complaint}, and the store has {stored}");
                }
            }
        }
    }

    /// <summary>A write that has timed out may be applied at any time, even after a later one.</summary>
    private static bool WasOvertaken(IEnumerable<Write> cell, Write write, long stored) =>
        cell.Any(other => other.Value == stored && other.Value < write.Value && !other.HasReturned);

    private string? Complaint(Write lost)
    {
        // A close-to-open site keeps one client's writes in order, and its grants at all, only while it is undisturbed.
        if (Owner!.Site is { IsUndisturbed: false })
        {
            return null;
        }

        var records = _edges.SelectMany(edge => edge.Disk!.Files).Where(file => file.Key.EndsWith(".json", StringComparison.Ordinal))
            .Select(file => Encoding.UTF8.GetString(file.Value)).Where(text => text.Contains($"\"{File}\"", StringComparison.Ordinal)).ToList();
        bool hadFullDisk = _edges.Exists(edge => edge.Disk!.HasBeenFull);
        bool hasCause = _wasNeeded || _wasStoreFull || records.Exists(text => text.Contains("has gone", StringComparison.Ordinal));
        if (lost.IsClosed == true)
        {
            // A full disk costs an edge its record of a loss, and the grants under which an edge below it holds writes.
            return hadFullDisk && (hasCause || records.Count > 0) ? null
                : !hasCause ? "was closed, and nobody else has asked for the file"
                : records is [] ? "was closed, and no edge has recorded its loss"
                : null;
        }

        return hasCause || hadFullDisk || !Owner.Process.IsAlive || Owner.HasSeenEdgeGone ? null : "has a living holder, and nobody else has asked";
    }

    private string TierOf(string machine) => _edges.Exists(edge => edge.Name == machine) ? machine : "";

    private void OnSending(Delivery delivery)
    {
        _wasStoreFull |= delivery.Message is FsReply { Errno: Errno.ENOSPC };
        if (delivery.Message is LockGrant { Mode: LockMode.X } grant && grant.Key == File)
        {
            _holders[TierOf(delivery.Sender)] = delivery.Receiver;
        }
    }

    /// <summary>
    /// Somebody else asks when a request that could end a grant comes from a machine that is not the grant's holder. That can be the owner
    /// itself, if it has gone past an edge that does not answer, or has turned to another edge.
    /// </summary>
    private void OnArriving(Delivery delivery)
    {
        bool asks = delivery.Message is LockRequest request ? request.Key == File && !request.SparesWriter
            : delivery.Operation is { Needs: > LockMode.None, Sparing: not { MayEnd: 0 } } operation
                && (operation.Source.Start == File || operation.Target.Start == File || Encoding.UTF8.GetString(operation.Source.Path.Span) == Name);
        _wasNeeded |= asks && !_cluster.IsBetweenServers(delivery) && delivery.Message is FsRequest or LockRequest
            && _holders.TryGetValue(TierOf(delivery.Receiver), out string? holder) && holder != delivery.Sender;
    }

    internal sealed class Write(long offset, long value)
    {
        public long Offset => offset;

        public long Value => value;

        public bool HasReturned { get; set; }

        /// <summary>Whether the first close after it has succeeded. Null until there has been one that did not time out.</summary>
        public bool? IsClosed { get; set; }
    }
}
