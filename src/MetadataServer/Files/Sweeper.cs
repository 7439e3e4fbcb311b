using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>Ends the <see cref="Claims"/> of dead clients, and frees the chunks that no file uses any more.</summary>
/// <remarks>
/// 1. Once a lease, the sweeper reads the inodes that have a claim stamp. That is one round.
/// 2. When an inode has had the same stamp for more than <see cref="RoundsOfGrace"/> rounds, the sweeper sends its host a <see cref="Sweep"/>.
/// 3. If the inode still has that stamp, the host ages its claims, and gives it a new stamp if any claim is left.
///
/// The sweeper counts rounds and not time, and starts again from 0 whenever it cannot work. So an outage, in which clients cannot renew, costs
/// no client its claims. Only the oldest server sweeps, but it would be safe for several to do so.
/// </remarks>
internal sealed class Sweeper(Incarnation self, TimeSpan lease)
{
    /// <summary>A round takes one lease, and clients renew once a lease.</summary>
    public const int RoundsOfGrace = 4;

    private const int PageSize = 512;
    private const int MaxWatched = 262_144;
    private const int ChunksFreedAtOnce = 256;

    private Dictionary<ClaimedInode, int> _rounds = [];
    private ulong _client;
    private long _lastSequence;

    private bool IsDue =>
        self.Lease.IsValid && self.Balancer.IsAttached && self.Peers.Roster?.Members.MinBy(row => row.Incarnation)?.Incarnation == self.Id;

    public async Task RunAsync()
    {
        _client = (ulong)self.Node.Random.NextInt64();
        while (!self.Lease.IsOver && !self.Node.IsStopping)
        {
            await self.Node.Delay(lease);
            try
            {
                _rounds = IsDue ? await SweepAsync() : [];
                while (IsDue && await self.Store.CollectGarbageAsync(ChunksFreedAtOnce) == ChunksFreedAtOnce)
                {
                    // Each call is a separate store transaction, so that other writes can run between them.
                }
            }
            catch (StoreException)
            {
                _rounds = [];
            }
        }
    }

    private async Task<Dictionary<ClaimedInode, int>> SweepAsync()
    {
        Dictionary<ClaimedInode, int> rounds = [];
        for (ulong after = 0; rounds.Count < MaxWatched && IsDue && await self.Store.ReadClaimedAsync(after, PageSize) is [.., var last] page;)
        {
            long floor = _lastSequence + 1;
            var due = page.Where(inode => (rounds[inode] = _rounds.GetValueOrDefault(inode) + 1) > RoundsOfGrace);
            foreach (var sweep in due.Select(inode => SendAsync(inode, floor)).ToList())
            {
                await sweep;
            }

            after = last.Key.Ino;
        }

        return rounds;
    }

    private Task<Message> SendAsync(ClaimedInode inode, long floor) => self.Router.RunAsync(
        new Sweep(inode.Key, inode.ClaimStamp) { Id = new ChangeId(_client, ++_lastSequence, floor) }, self.Node.In(lease)).AsTask();
}
