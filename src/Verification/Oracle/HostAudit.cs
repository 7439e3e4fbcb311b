using Bwmms.MetadataServer;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Storage;

namespace Bwmms.Verification;

/// <summary>
/// Checks invariant 1 (only the host reads or changes an inode) and invariant 4 (a server without a lease neither writes nor serves). It works
/// out each lease from what the store saw, and so does not rely on what a server believes about its own lease.
/// </summary>
internal sealed class HostAudit
{
    private readonly SimWorld _world;
    private readonly MemoryStore _store;
    private readonly Dictionary<uint, Life> _lives = [];
    private readonly HashSet<InodeKey> _stored = [InodeKey.Root];

    // When each read in progress arrived at its server, on that server's clock.
    private readonly Dictionary<(SimChannel Server, uint Request), long> _arrivals = [];

    public HostAudit(SimWorld world, MemoryStore store, SimNetwork network)
    {
        (_world, _store) = (world, store);
        Monitor = new LifecycleMonitor(IsLive, world.Violate);
        store.Applied += CheckWriter;
        network.Arriving += NoteRead;
        network.Sending += CheckReply;
    }

    public LifecycleMonitor Monitor { get; }

    public void Joined(uint incarnation, SimProcess process, Deadline sent, TimeSpan lease) =>
        _lives.Add(incarnation, new Life(process, lease, sent.Timestamp + lease.Ticks));

    public void Renewed(uint incarnation, Deadline sent)
    {
        var life = _lives[incarnation];
        _lives[incarnation] = life with { LeasedUntil = Math.Max(life.LeasedUntil, sent.Timestamp + life.Lease.Ticks) };
    }

    /// <summary>A server that leaves gives up the rest of its lease.</summary>
    public void Leaving(uint incarnation) => _lives[incarnation] = _lives[incarnation] with { LeftAt = _lives[incarnation].Now };

    /// <summary>Checks a read of the store. Besides the host, the holder of the move token may read any directory, to check ancestry.</summary>
    public void Reading(SimProcess process, ulong ino)
    {
        if (!Monitor.Holds(IsOfProcess, ino) && !Monitor.Holds(IsOfProcess, Transaction.MoveToken.Ino))
        {
            _world.Violate($"invariant 1: {process.Machine} reads inode {ino} from the store, and does not host it");
        }

        bool IsOfProcess(uint incarnation) => _lives[incarnation].Process == process;
    }

    private bool IsLive(uint incarnation) =>
        !_store.Roster.IsGone(incarnation) || (_lives[incarnation] is { Process.IsAlive: true } life && life.WasLeasedAt(life.Now));

    private void CheckWriter(WriteBatch batch)
    {
        if (_store.Roster.Find(batch.Incarnation) is not { IsFenced: false })
        {
            _world.Violate($"invariant 4: server {batch.Incarnation} wrote after it was fenced");
        }

        // A new inode needs no host. A batch from a server that has since ended may still land, because nobody takes over before the fence.
        var life = _lives[batch.Incarnation];
        foreach (var key in batch.Inodes.Values.Select(row => row.Key).Where(key => !_stored.Add(key)))
        {
            if (life.Process.IsAlive && life.WasLeasedAt(life.Now) && !Monitor.Holds(host => host == batch.Incarnation, key.Ino)
                && !Monitor.WasLastHost(batch.Incarnation, key))
            {
                _world.Violate($"invariant 1: server {batch.Incarnation} wrote inode {key}, and does not host it");
            }
        }
    }

    private void NoteRead(Delivery delivery)
    {
        if (delivery.Operation is { IsChange: false })
        {
            _arrivals[(delivery.To, delivery.Frame.Id)] = delivery.To.Process!.Node.Clock.GetTimestamp();
        }
    }

    private void CheckReply(Delivery delivery)
    {
        var server = delivery.To.Peer;
        if (delivery.Frame.Kind == FrameKind.Reply
            && _arrivals.Remove((server, delivery.Frame.Id), out long arrival)
            && delivery.Message is FsReply reply
            && _lives.GetValueOrDefault(reply.FinishedBy) is { } life
            && life.Process == server.Process
            && !life.WasLeasedAt(arrival))
        {
            _world.Violate($"invariant 4: server {reply.FinishedBy} served a read that came after its lease had ended");
        }
    }

    private sealed record Life(SimProcess Process, TimeSpan Lease, long LeasedUntil, long LeftAt = long.MaxValue)
    {
        public long Now => Process.Node.Clock.GetTimestamp();

        public bool WasLeasedAt(long timestamp) => timestamp <= Math.Min(LeasedUntil, LeftAt);
    }
}
