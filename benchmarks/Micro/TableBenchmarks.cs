using BenchmarkDotNet.Attributes;
using BitFaster.Caching.Lru;
using Bwmms.MdtCache;

namespace Bwmms.Benchmarks;

[MemoryDiagnoser]
public class TableBenchmarks
{
    private const int Batch = 1 << 16;

    private readonly InodeKey[] _keys = Tables.Zipf(Batch, seed: 1);
    private readonly FastConcurrentLru<InodeKey, HostDecision> _peer = Tables.NewPeer(Tables.Keys);
    private readonly MetadataTable _large = Tables.NewTable(Tables.Keys);
    private readonly MetadataTable _exact = Tables.NewTable(TableOptions.MaxExactCapacity);
    private ulong _nextIno = Tables.Keys;

    [Benchmark(Baseline = true, OperationsPerInvoke = Batch)]
    public long BitFasterTryGet() => Tables.Get(_peer, _keys);

    [Benchmark(OperationsPerInvoke = Batch)]
    public long Hit() => Tables.TryAcquire(_large, _keys);

    [Benchmark(OperationsPerInvoke = Batch)]
    public long HitThroughAcquireAsync() => Tables.Acquire(_large, _keys);

    /// <summary>Under the lock, as in a server's own table. Keys beyond its capacity are skipped.</summary>
    [Benchmark(OperationsPerInvoke = Batch)]
    public long HitInExactLru() => Tables.TryAcquire(_exact, _keys);

    [Benchmark]
    public long MissAndEviction() => Tables.Acquire(_exact, [new InodeKey(++_nextIno, 1)]);
}
