namespace Bwmms.Storage;

/// <summary>The store in memory, for one thread. Every call completes at once, and none fails.</summary>
internal sealed class MemoryStore(Func<TimeSpan> now) : IOpenStore, IStoreSnapshot
{
    private Dictionary<ulong, InodeRow> _inodes = new() { [InodeKey.Root.Ino] = InodeRow.NewRoot(0) };
    private Dictionary<ulong, MemoryDirectory> _directories = [];
    private SortedSet<ulong> _claimed = [];
    private SortedDictionary<(ulong Ino, long Index, uint Version), ChunkRow> _chunks = [];
    private SortedSet<InodeKey> _freeKeys = [];
    private Dictionary<ulong, ClientRow> _clients = [];
    private Dictionary<uint, long> _lastBatch = [];
    private long _lastBlob;

    public ulong Id => 1;

    public Roster Roster { get; private set; } = new(new BalancerRow(0, "", default, 0), [], 0);

    /// <summary>Called once for each batch, after it has taken effect.</summary>
    public Action<WriteBatch>? Applied { get; set; }

    public ulong NextIno { get; private set; } = 2;

    /// <summary>A store with the same rows, and with no <see cref="Applied"/> callback.</summary>
    public MemoryStore Copy() => new(now)
    {
        _inodes = new(_inodes),
        _directories = _directories.ToDictionary(pair => pair.Key, pair => new MemoryDirectory(pair.Value)),
        _claimed = [.. _claimed],
        _chunks = new(_chunks),
        _freeKeys = [.. _freeKeys],
        _clients = _clients.ToDictionary(pair => pair.Key, pair => pair.Value with { Receipts = new(pair.Value.Receipts) }),
        _lastBatch = new(_lastBatch),
        _lastBlob = _lastBlob,
        Roster = Roster,
        NextIno = NextIno,
    };

    public bool TryImport(IStoreSnapshot source)
    {
        if (Roster.LastIncarnation > 0 || _inodes.Count > 1)
        {
            return false;
        }

        (NextIno, _freeKeys, Roster) = (source.NextIno, [.. source.FreeKeys()], Roster with { Pins = [.. source.Pins()] });
        _chunks = new(source.Chunks().ToDictionary(chunk => (chunk.Ino, chunk.Index, chunk.Version)));
        _lastBlob = _chunks.Values.Select(chunk => chunk.Blob).DefaultIfEmpty().Max();
        foreach (var row in source.Inodes())
        {
            Write(row with { Writer = 0 });
        }

        foreach (var row in source.Entries())
        {
            Write(new EntryWrite(row.Directory, row.Name, row));
        }

        return true;
    }

    public ValueTask<InodeRow?> ReadInodeAsync(ulong ino) => new(_inodes.GetValueOrDefault(ino));

    public ValueTask<EntryRow?> ReadEntryAsync(ulong directory, ReadOnlyMemory<byte> name) => new(FindEntry(directory, name));

    public EntryRow? FindEntry(ulong directory, ReadOnlyMemory<byte> name) => _directories.GetValueOrDefault(directory)?.Find(name);

    public ValueTask<IReadOnlyList<EntryRow>> ReadEntriesAsync(ulong directory, ReadOnlyMemory<byte> after, int limit) =>
        new([.. _directories.GetValueOrDefault(directory)?.After(after).Take(limit) ?? []]);

    public ValueTask<IReadOnlyList<Chunk>> ReadChunksAsync(ulong ino, uint version, long first, long last) =>
        new([.. ChunksOf(ino, version, first, last).Select(chunk => new Chunk(chunk.Index, chunk.Data))]);

    public ValueTask<IReadOnlyList<Chunk>> ReadHashesAsync(ulong ino, uint version, long first, int limit) =>
        new([.. ChunksOf(ino, version, first, long.MaxValue).Take(limit).Select(chunk => new Chunk(chunk.Index, chunk.Hash))]);

    public ValueTask<IReadOnlyList<ChunkSpan>> ReadSpansAsync(ulong ino, uint version, long first, long last, int limit) =>
        new([.. ChunksOf(ino, version, first, last).Take(limit).Select(chunk => new ChunkSpan(chunk.Index, chunk.Data.Length))]);

    public ValueTask<IReadOnlyList<ClaimedInode>> ReadClaimedAsync(ulong afterIno, int limit) => new(
    [
        .. _claimed.Where(ino => ino > afterIno).Take(limit).Select(ino => new ClaimedInode(_inodes[ino].Key, _inodes[ino].ClaimStamp)),
    ]);

    public ValueTask<Space> ReadSpaceAsync() => new(new Space(SqlStore.DistinctBlobs(Chunks()).Sum(chunk => chunk.Data.Length), int.MaxValue));

    /// <summary>The runtime collects this store's garbage.</summary>
    public ValueTask<int> CollectGarbageAsync(int limit) => new(0);

    public ValueTask<bool> PinAsync(PinRow pin)
    {
        var others = Roster.Pins.Where(other => other.Key.Ino != pin.Key.Ino).ToList();
        bool changes = pin.Address.Length > 0 || others.Count < Roster.Pins.Count;
        Roster = Roster with { Pins = pin.Address.Length > 0 ? [.. others, pin] : others };
        return new(changes);
    }

    public ValueTask<byte[]?> ReadReceiptAsync(ulong client, long sequence) => new(FindReceipt(client, sequence));

    public ValueTask<CommitResult> CommitAsync(WriteBatch batch)
    {
        if (Roster.Find(batch.Incarnation) is not { IsFenced: false })
        {
            return new(CommitResult.Fenced);
        }

        if (_lastBatch.GetValueOrDefault(batch.Incarnation) >= batch.Number)
        {
            return new(CommitResult.Committed);
        }

        HashSet<(ulong, long)> ids = [];
        if (batch.Receipts.Exists(
            receipt => !ids.Add((receipt.Client, receipt.Sequence)) || FindReceipt(receipt.Client, receipt.Sequence) is not null))
        {
            return new(CommitResult.Duplicate);
        }

        _lastBatch[batch.Incarnation] = batch.Number;
        batch.Receipts.ForEach(Write);
        batch.Inodes.Values.ToList().ForEach(Write);
        batch.Entries.ForEach(Write);
        batch.Contents.ForEach(Write);
        Applied?.Invoke(batch);
        return new(CommitResult.Committed);
    }

    public ValueTask<IReadOnlyList<InodeKey>> ReserveKeysAsync(int count, IReadOnlyList<(ulong First, ulong End)> reuse, int alignment)
    {
        var freed = reuse.SelectMany(span => _freeKeys.GetViewBetween(new InodeKey(span.First, 0), new InodeKey(span.End, 0)));
        List<InodeKey> keys = [.. freed.Distinct().Take(count)];
        _freeKeys.ExceptWith(keys);
        NextIno = FreshKeys.Add(keys, NextIno, count, alignment);
        return new(keys);
    }

    public ValueTask<int> ForgetClientsAsync(TimeSpan silentFor, int limit) =>
        new(_clients.Where(pair => now() - pair.Value.LastChange >= silentFor).Take(limit).ToList().Count(pair => _clients.Remove(pair.Key)));

    public ValueTask<Roster> ReadRosterAsync() => new(Roster with { NextIno = NextIno });

    public ValueTask<uint> JoinAsync(string address, TimeSpan lease)
    {
        uint id = Roster.LastIncarnation + 1;
        Roster = Roster with { Members = [.. Roster.Members, new MemberRow(id, address, lease, 0, false)], LastIncarnation = id };
        return new(id);
    }

    public ValueTask<bool> RenewAsync(uint incarnation) =>
        Update(incarnation, row => !row.IsFenced, row => row with { RenewalCount = row.RenewalCount + 1 });

    public ValueTask<bool> LeaveAsync(uint incarnation) => Update(incarnation, _ => true, _ => null);

    public ValueTask<bool> FenceAsync(uint term, uint incarnation) =>
        Update(incarnation, _ => term == Roster.Balancer.Term, row => row with { IsFenced = true });

    public ValueTask<bool> ExpelAsync(uint term, uint incarnation, long renewalCount) =>
        Update(incarnation, row => term == Roster.Balancer.Term && row.RenewalCount == renewalCount, _ => null);

    public ValueTask<bool> TakeTermAsync(BalancerRow previous, string address, TimeSpan lease) =>
        previous.RenewalCount == Roster.Balancer.RenewalCount
        ? UpdateTerm(previous.Term, new BalancerRow(previous.Term + 1, address, lease, 0))
        : new(false);

    public ValueTask<bool> RenewTermAsync(uint term) => UpdateTerm(term, Roster.Balancer with { RenewalCount = Roster.Balancer.RenewalCount + 1 });

    public ValueTask<bool> ResignAsync(uint term) => UpdateTerm(term, Roster.Balancer with { Address = "" });

    /// <summary>With one thread, nothing changes while a snapshot is read.</summary>
    public IStoreSnapshot OpenSnapshot() => this;

    public IEnumerable<InodeRow> Inodes() => _inodes.Values;

    public IEnumerable<EntryRow> Entries() => _directories.Values.SelectMany(names => names);

    public IEnumerable<InodeKey> FreeKeys() => _freeKeys;

    public IEnumerable<ChunkRow> Chunks() => _chunks.Values;

    public IEnumerable<PinRow> Pins() => Roster.Pins;

    public IEnumerable<string> PhysicalProblems() => [];

    void IDisposable.Dispose()
    {
    }

    private byte[]? FindReceipt(ulong client, long sequence) =>
        _clients.GetValueOrDefault(client) is not { } row ? null : sequence < row.Floor ? [] : row.Receipts.GetValueOrDefault(sequence);

    private void Write(Receipt receipt)
    {
        var row = _clients.GetValueOrDefault(receipt.Client) ?? new ClientRow(0, default, []);
        _clients[receipt.Client] = row = row with { Floor = Math.Max(row.Floor, receipt.Floor), LastChange = now() };
        row.Receipts[receipt.Sequence] = receipt.Result;
        row.Receipts.Keys.Where(sequence => sequence < row.Floor).ToList().ForEach(sequence => row.Receipts.Remove(sequence));
    }

    private void Write(InodeRow row)
    {
        _inodes[row.Key.Ino] = row;
        _ = row.ClaimStamp > 0 ? _claimed.Add(row.Key.Ino) : _claimed.Remove(row.Key.Ino);
        Roster = row.IsGone && Roster.Pins.Count > 0 ? Roster with { Pins = [.. Roster.Pins.Where(pin => pin.Key != row.Key)] } : Roster;
        if (row.IsGone && _inodes.Remove(row.Key.Ino) && row.Key.Generation < uint.MaxValue)
        {
            _freeKeys.Add(row.Key with { Generation = row.Key.Generation + 1 });
        }
    }

    private List<ChunkRow> ChunksOf(ulong ino, uint? version, long first, long last) =>
        [.. _chunks.Values.Where(
            chunk => chunk.Ino == ino && chunk.Version == (version ?? chunk.Version) && chunk.Index >= first && chunk.Index <= last)];

    private void Write(ContentWrite write)
    {
        switch (write)
        {
            case PutChunk put:
                _chunks[(put.Ino, put.Index, 0)] = new ChunkRow(put.Ino, 0, put.Index, ++_lastBlob, put.Hash, put.Data.ToArray());
                break;
            case DropChunks drop:
                ChunksOf(drop.Ino, drop.Version, drop.First, drop.Last).ForEach(chunk => _chunks.Remove((chunk.Ino, chunk.Index, chunk.Version)));
                break;
            case ShareChunks share:
                ChunksOf(share.Ino, share.From, 0, long.MaxValue)
                    .ForEach(chunk => _chunks.Add((chunk.Ino, chunk.Index, share.To), chunk with { Version = share.To }));
                break;
        }
    }

    private void Write(EntryWrite write)
    {
        var names = _directories.GetValueOrDefault(write.Directory) ?? (_directories[write.Directory] = []);
        names.Remove(write.Name);
        if (write.Row is not null)
        {
            names.Add(write.Row);
        }
        else if (names.Count == 0)
        {
            _directories.Remove(write.Directory);
        }
    }

    private ValueTask<bool> Update(uint incarnation, Func<MemberRow, bool> when, Func<MemberRow, MemberRow?> change)
    {
        if (Roster.Find(incarnation) is not { } found || !when(found))
        {
            return new(false);
        }

        Roster = Roster with { Members = [.. Roster.Members.Select(row => row == found ? change(row) : row).OfType<MemberRow>()] };
        return new(true);
    }

    private ValueTask<bool> UpdateTerm(uint term, BalancerRow next)
    {
        bool isCurrent = term == Roster.Balancer.Term;
        Roster = isCurrent ? Roster with { Balancer = next } : Roster;
        return new(isCurrent);
    }

    private sealed record ClientRow(long Floor, TimeSpan LastChange, Dictionary<long, byte[]> Receipts);
}
