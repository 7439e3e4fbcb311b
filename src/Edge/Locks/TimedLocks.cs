using Bwmms.Client;
using Bwmms.Coherence;
using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Edge;

/// <summary>Close-to-open consistency, implemented as locks that the edge grants itself.</summary>
/// <remarks>
/// 1. In place of a lock request, the edge reads from the servers what a grant would have brought.
/// 2. It grants itself the lock, of which no server knows.
/// 3. When the TTL ends, it revokes the lock itself.
///
/// The cache and <see cref="SiteLocks"/> therefore work just as they do under real locks.
/// </remarks>
internal sealed class TimedLocks : LockHolder
{
    private readonly IUpstream _upstream;
    private readonly Func<InodeKey, TimeSpan> _ttlOf;
    private readonly SelfGranted _lease = new();

    // The high bit keeps these grant numbers apart from any server's.
    private ulong _lastNumber = 1UL << 63;

    public TimedLocks(Node node, IUpstream upstream, TimeSpan failoverTimeout, Func<InodeKey, TimeSpan> ttlOf)
        : base(node, upstream, failoverTimeout) => (_upstream, _ttlOf) = (upstream, ttlOf);

    public override bool IsCloseToOpen => true;

    protected override IEnumerable<HoldLease> Leases => [_lease];

    protected override void Ask(HeldLock held, LockRequest request, string address) => Node.Spawn(async () =>
    {
        var file = (CachedFile)held;
        var (epoch, asked) = (file.Epoch, Node.Clock.GetTimestamp());
        var (attributes, linkText, entries) = await ReadAsync(held.Key);
        bool hasChanged = file.Stored is not null && file.Stored.ChangeTimeNs != attributes?.ChangeTimeNs;
        GiveBack(held, hasChanged ? LockMode.None : LockMode.X);

        // The TTL counts from when the edge asked, since the answer may be that old. An answer that is later than the TTL, but within the
        // failover timeout, still serves the operations that waited for it.
        var (ttl, age) = (_ttlOf(held.Key), Node.Clock.GetElapsedTime(asked));
        bool isFresh = age < ttl || age < FailoverTimeout;

        // No grant is made if a change has passed through this edge during the read, since the answer may be from before that change.
        bool grants = attributes is not null && isFresh && !hasChanged && file.Epoch == epoch && file.Changing == 0
            && (request.Mode < LockMode.X || attributes.Kind == InodeKind.File);
        var grant = new LockGrant(held.Key, request.Mode, ++_lastNumber) { Attributes = attributes, LinkText = linkText, Entries = entries };
        OnAnswer(_lease, held, request, grants ? grant : null);
        if (held.Number == grant.Number)
        {
            var timer = Node.NewTimer(() => GiveBack(held, held.Number == grant.Number ? LockMode.None : LockMode.X));
            _lease.Watch(held.Key, timer, age < ttl ? ttl - age : TimeSpan.Zero);
        }
    });

    /// <summary>Reads what a server's grant would have brought. The attributes are null if any part could not be read.</summary>
    private async Task<(InodeAttributes?, ReadOnlyMemory<byte> LinkText, IReadOnlyList<ListedName> Entries)> ReadAsync(InodeKey key) =>
        await CallAsync(new Stat(key)) switch
        {
            { Kind: InodeKind.Symlink } link => await CallAsync(new ReadLink(key)) is { } text ? (link, text.Bytes, []) : (null, default, []),
            { Kind: InodeKind.Directory, Size: > 0 and <= LockGrant.MaxEntries } =>
                await CallAsync(new ReadDir(key)) is { } page ? (page.Directory, default, page.Entries) : (null, default, []),
            var other => (other, default, []),
        };

    private async Task<T?> CallAsync<T>(Operation<T> operation)
        where T : class => operation.ResultOf(await _upstream.CallAsync(operation)).Value;

    private sealed class SelfGranted : HoldLease
    {
        private readonly Dictionary<InodeKey, ITimer> _timers = [];

        public override OutboundConnection? Connection => null;

        public override TimeSpan LeaseLeft => TimeSpan.MaxValue;

        public void Watch(InodeKey key, ITimer timer, TimeSpan ttl)
        {
            _timers.GetValueOrDefault(key)?.Dispose();
            (_timers[key] = timer).Change(ttl, Timeout.InfiniteTimeSpan);
        }

        public override void Release(LockRelease release)
        {
            if (release.Keep == LockMode.None && _timers.Remove(release.Key, out var timer))
            {
                timer.Dispose();
            }
        }
    }
}
