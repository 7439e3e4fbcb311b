using Bwmms.MdtCache;

var table = new MetadataTable(new TableOptions { LocalHost = 1, Capacity = 10_000 }, new OddOrEven());

foreach (ulong ino in new ulong[] { 42, 43, 42 })
{
    using var entry = await table.AcquireAsync(new InodeKey(ino, Generation: 1));
    Console.WriteLine($"{entry.Key}: {(entry.IsHosted ? "serve it here" : $"forward it to {entry.Host}")}");
}

Console.WriteLine($"{table.Statistics.Hits} hit, {table.Statistics.Misses} misses");

/// <summary>Stands for whatever decides who hosts a key.</summary>
internal sealed class OddOrEven : IHostResolver
{
    public ValueTask<HostDecision> ResolveAsync(InodeKey key) => new(new HostDecision(Host: 1 + (uint)(key.Ino % 2)));

    public void Release(InodeKey key, ulong grant) => Console.WriteLine($"{key} was evicted");
}
