using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// Frees what dead clients have left, and the chunks that no file has any more. The oldest server does it, but any number
/// safely could. It counts rounds in which the cluster worked, not time, so an outage costs no client its claims.
/// </summary>
internal sealed class Sweeper(Incarnation self, TimeSpan lease)
{
    /// <summary>A round takes a lease, and clients renew once in each.</summary>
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
                    // Each is a transaction of its own, so that other writes get in between.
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
