using System.Numerics;
using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// Numbers new inodes so that ranges follow the tree, wherever they are split. The server reserves a block of numbers, and has the
/// balancer grant it that block. A new directory is the first of a short, aligned run of the block, and its files take the rest and then
/// longer runs. A directory near the top takes its run from each server in turn, and its subtree then grows on that server.
/// </summary>
internal sealed class TreeKeyAllocator(Incarnation self, ServerOptions options) : IKeyAllocator
{
    private const int FirstRun = 8;
    private const int LongestRun = 128;
    private const int LargestBlock = 65_536;
    private const int MaxDirectories = 16_384;
    private const int MaxRangesNoted = 256;

    // Beyond this, a directory's subdirectories are more likely data than the tops of subtrees.
    private const int MaxSpreadSubdirectories = 1024;

    private readonly BoundedMap<InodeKey, Run> _runs = new(MaxDirectories);
    private readonly HashSet<InodeKey> _freedIn = [];
    private readonly Dictionary<uint, Deadline> _silentLenders = [];
    private Queue<InodeKey> _block = [];

    // The part of the block that has never been used. Before it may come numbers that were freed.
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

    /// <summary>Null when it is this server's own turn, or the other does not answer at once.</summary>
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

    /// <summary>A number for a file of that directory or, with none, for a new directory.</summary>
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

    /// <summary>It is empty if the block is used up. A block that is new is used wherever its range is, so that a create always gets on.</summary>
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

    /// <summary>In the background: making an inode needs no host for it, and its first use will find the range here.</summary>
    private void AdoptRangeOf(InodeKey key)
    {
        if (_isAdopting || !self.Table.Ranges.AreAuto || self.Table.PeekRange(key.Ino) is not null)
        {
            return;
        }

        // Only numbers from this one on, since those before it belong to inodes that may be better off elsewhere.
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
                // Its first use asks again.
            }

            _isAdopting = false;
        });
    }

    /// <summary>Blocks grow with what the server has used, so they stay few, and a restart wastes only a part of that.</summary>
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
