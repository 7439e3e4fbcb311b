using Bwmms.MdtCache;

var table = new MetadataTable(new TableOptions { LocalHost = 1, Capacity = 10_000 }, new OddOrEven());

foreach (ulong ino in new ulong[] { 42, 43, 42 })
{
    using var entry = await table.AcquireAsync(new InodeKey(ino, Generation: 1));
    Console.WriteLine($"{entry.Key}: {(entry.IsHosted ? "serve it here" : $"forward it to {entry.Host}")}");
}

var key = new InodeKey(43, Generation: 1);
using var fast = table.TryAcquire(key, out var hit) ? hit : await table.AcquireAsync(key);

Console.WriteLine($"{table.Statistics.Hits} hits, {table.Statistics.Misses} misses");

/// <summary>Stands for whatever decides who hosts a key.</summary>
internal sealed class OddOrEven : IHostResolver
{
    public ValueTask<HostDecision> ResolveAsync(InodeKey key) => new(new HostDecision(Host: 1 + (uint)(key.Ino % 2)));

    public void Release(InodeKey key, ulong grant) => Console.WriteLine($"{key} was evicted");
}
