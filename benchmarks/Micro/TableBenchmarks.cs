using BenchmarkDotNet.Attributes;
using BitFaster.Caching.Lru;
using Bwmms.MdtCache;

namespace Bwmms.Benchmarks;

[MemoryDiagnoser]
public class TableBenchmarks
{
    private const int Batch = 1 << 16;

    private readonly InodeKey[] _keys = Tables.Zipf(Batch, seed: 1);
    private readonly FastConcurrentLru<InodeKey, uint> _peer = Tables.NewPeer([.. Tables.Inodes(Tables.Keys)]);
    private readonly MetadataTable _hosting = ServerTables.NewTable(Tables.Keys, ServerTables.Here);
    private readonly MetadataTable _hinting = ServerTables.NewTable(Tables.Keys, ServerTables.There);
    private readonly MetadataTable _large = Tables.NewTable(Tables.Keys, Tables.LargeCapacity);
    private readonly MetadataTable _exact = Tables.NewTable(TableOptions.MaxExactCapacity, TableOptions.MaxExactCapacity);
    private ulong _nextIno = TableOptions.MaxExactCapacity;

    [Benchmark(Baseline = true, OperationsPerInvoke = Batch)]
    public long BitFasterTryGet() => Tables.Get(_peer, _keys);

    [Benchmark(OperationsPerInvoke = Batch)]
    public long ServerHit() => ServerTables.Acquire(_hosting, _keys);

    [Benchmark(OperationsPerInvoke = Batch)]
    public long ServerHitOnRangeHint() => ServerTables.Acquire(_hinting, _keys);

    [Benchmark(OperationsPerInvoke = Batch)]
    public long LibraryHit() => Tables.TryAcquire(_large, _keys);

    [Benchmark(OperationsPerInvoke = Batch)]
    public long LibraryHitThroughAcquireAsync() => Tables.Acquire(_large, _keys);

    [Benchmark(OperationsPerInvoke = Batch)]
    public long LibraryHitInExactLru() => Tables.TryAcquire(_exact, _keys);

    [Benchmark]
    public long LibraryMissAndEviction() => Tables.Acquire(_exact, [new InodeKey(++_nextIno, 1)]);
}
