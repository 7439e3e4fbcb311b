using System.Numerics;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>Numbers new inodes so that a subtree has neighbouring numbers, and so mostly stays on one server wherever a range is split.</summary>
/// <remarks>
/// 1. The server reserves a block of numbers in the store, and asks the balancer to grant it that block.
/// 2. A new directory gets the first number of a short, aligned run of the block.
/// 3. The directory's files take the rest of that run, and then longer runs.
/// 4. A directory in the top two levels borrows its run from each server in turn. Its subtree then grows on the lender, which spreads the
///    namespace over the servers.
/// </remarks>
internal sealed class TreeKeyAllocator(Incarnation self, ServerOptions options) : IKeyAllocator
{
    private const int FirstRun = 8;
    private const int LongestRun = 128;
    private const int LargestBlock = 65_536;
    private const int MaxDirectories = 16_384;
    private const int MaxRangesNoted = 256;

    // A directory with more subdirectories than this probably uses them as data, and not as the roots of subtrees. Further ones are not
    // spread.
    private const int MaxSpreadSubdirectories = 1024;

    private readonly BoundedMap<InodeKey, Run> _runs = new(MaxDirectories);
    private readonly HashSet<InodeKey> _freedIn = [];
    private readonly Dictionary<uint, Deadline> _silentLenders = [];
    private Queue<InodeKey> _block = [];

    // The range of never-used numbers in _block. Freed numbers that are being reused may come before it in the queue.
    private InodeKey _fresh;
    private long _freshReserved;
    private bool _isBlockUntouched;
    private bool _isAdopting;
    private int _spread;
    private Task? _refill;

    public Ranges Ranges => Ranges.Auto;

    public async ValueTask<InodeKey> NextAsync(InodeRow parent, bool isDirectory) =>
        !isDirectory ? await TakeAsync(parent.Key)
        : IsNearTheTop(parent) && await BorrowAsync() is { } borrowed ? borrowed
        : await TakeAsync(directory: null);

    /// <summary>Answers another server's <see cref="BorrowKey"/>.</summary>
    public async ValueTask<Message> LendAsync()
    {
        self.Traffic.CountMessage();
        try
        {
            return self.Steering.IsDraining ? Failure.Unavailable("this server is draining") : new LentKey(await TakeAsync(directory: null));
        }
        catch (StoreException error)
        {
            return Failure.Unavailable(error.Message);
        }
    }

    public void NoteFreed(InodeKey key)
    {
        if (_freedIn.Count < MaxRangesNoted && self.Table.PeekRange(key.Ino) is { IsHosted: true } range)
        {
            _freedIn.Add(range.Key);
        }
    }

    private static bool IsNearTheTop(InodeRow parent) => parent.Parent == InodeKey.Root && parent.LinkCount <= MaxSpreadSubdirectories;

    /// <summary>
    /// Gets a new directory's key from the next server in turn. Returns null if that is this server, or if the lender refuses or does not
    /// answer promptly.
    /// </summary>
    private async ValueTask<InodeKey?> BorrowAsync()
    {
        _silentLenders.Where(silent => silent.Value.HasPassed).ToList().ForEach(silent => _silentLenders.Remove(silent.Key));
        var lenders = self.Peers.Roster?.Members.Where(member => !member.IsFenced && !_silentLenders.ContainsKey(member.Incarnation)).ToList();
        if (lenders is not [_, ..] || lenders[(int)((self.Id + (uint)_spread++) % lenders.Count)].Incarnation is var lender && lender == self.Id)
        {
            return null;
        }

        var reply = await self.Peers.CallAsync(lender, new BorrowKey(), self.Node.In(LeaseRules.PollEvery(options.Lease)));
        self.Traffic.CountMessage();
        if (reply is not LentKey)
        {
            _silentLenders[lender] = self.Node.In(options.Lease);
        }

        return (reply as LentKey)?.Key;
    }

    /// <summary>Takes a key for a file in <paramref name="directory"/> or, if that is null, for a new directory.</summary>
    private async ValueTask<InodeKey> TakeAsync(InodeKey? directory)
    {
        while (true)
        {
            var run = directory is { } known && _runs.TryGet(known, out var found) ? found : null;
            if (run is null || !run.Keys.TryPeek(out var next) || IsElsewhere(next))
            {
                run = Cut(run is null ? FirstRun : Math.Min(2 * run.Length, LongestRun));
            }

            if (run.Keys.TryDequeue(out var key))
            {
                _runs.Set(directory ?? key, run);
                AdoptRangeOf(key);
                return key;
            }

            await (_refill = _refill is { IsCompleted: false } ? _refill : RefillAsync());
        }
    }

    /// <summary>
    /// Cuts a run from the block, skipping numbers that other servers host. The run is empty if the block is used up. The first run of a
    /// new block skips nothing; otherwise a create could keep reserving and discarding blocks without making progress.
    /// </summary>
    private Run Cut(int length)
    {
        while (!_isBlockUntouched && _block.TryPeek(out var key) && (IsElsewhere(key) || (_fresh.Covers(key.Ino) && key.Ino % FirstRun != 0)))
        {
            _block.Dequeue();
        }

        var run = new Run(length);
        while (run.Keys.Count < length && _block.TryDequeue(out var key))
        {
            run.Keys.Enqueue(key);
        }

        _isBlockUntouched = false;
        return run;
    }

    private bool IsElsewhere(InodeKey key) => self.Table.PeekRange(key.Ino) is { IsHosted: false };

    /// <summary>
    /// Asks the balancer for the key's range in the background. Creating an inode needs no host for it, so the create does not wait, and
    /// the inode's first use finds the range already here.
    /// </summary>
    private void AdoptRangeOf(InodeKey key)
    {
        if (_isAdopting || !self.Table.Ranges.AreAuto || self.Table.PeekRange(key.Ino) is not null)
        {
            return;
        }

        // Ask only for the numbers from this key on. Earlier numbers belong to existing inodes, which may be better placed elsewhere.
        var wanted = _fresh.Covers(key.Ino) ? RangeKey.Around(key.Ino, 1u << BitOperations.TrailingZeroCount(key.Ino | _fresh.Version)) : default;
        _isAdopting = true;
        self.Node.Run(async () =>
        {
            try
            {
                (await self.Table.AcquireAsync(new Inquiry(key, RequestKind.Lookup, Intent.Adopt, wanted) { IsUncounted = true })).Dispose();
            }
            catch (UnavailableException)
            {
                // This was only a prefetch. The inode's first use asks the balancer again.
            }

            _isAdopting = false;
        });
    }

    /// <summary>
    /// Reserves the next block. Its size grows with the numbers that this server has reserved so far. So blocks stay few, and a restart
    /// wastes only a fraction of what was used.
    /// </summary>
    private async Task RefillAsync()
    {
        long least = Math.Max(options.KeysPerReservation, FirstRun);
        int size = 1 << BitOperations.Log2((ulong)Math.Clamp(_freshReserved / 4, Math.Min(least, LargestBlock), LargestBlock));
        List<(ulong First, ulong End)> freed = [.. _freedIn.Where(range => !IsElsewhere(range)).Select(range => (range.Ino, range.LastIno() + 1))];
        _freedIn.Clear();
        var keys = await self.Store.ReserveKeysAsync(size, freed, alignment: size);
        _fresh = keys[^1].Generation == 1 ? RangeKey.Around(keys[^1].Ino, (uint)size) : default;
        (_block, _isBlockUntouched, _freshReserved) = (new(keys), true, _freshReserved + _fresh.Version);
    }

    private sealed record Run(int Length)
    {
        public Queue<InodeKey> Keys { get; } = new(Length);
    }
}
