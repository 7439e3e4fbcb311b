using BenchmarkDotNet.Attributes;
using Bwmms.MdtCache;
using Stateless;

namespace Bwmms.Benchmarks;

/// <summary>The five transitions of a miss and its eviction.</summary>
[MemoryDiagnoser]
public class LifecycleBenchmarks
{
    private readonly Trigger[] _life = [Trigger.Alloc, Trigger.Mapping, Trigger.Ldt, Trigger.Evict, Trigger.FreeLdt];
    private readonly StateMachine<EntryState, Trigger> _machine = Lifecycle.Define(EntryState.NoEntry);

    [Benchmark(Baseline = true)]
    public void StatelessFire() => Array.ForEach(_life, _machine.Fire);

    [Benchmark]
    public int DerivedTable()
    {
        var state = EntryState.NoEntry;
        foreach (var trigger in _life)
        {
            state = Lifecycle.Next(state, trigger);
        }

        return (int)state;
    }
}
