using Bwmms.MdtCache;

namespace Bwmms.Benchmarks;

/// <summary>The table as a metadata server makes it and calls it, with ranges of the default size.</summary>
internal sealed class ServerTables : IBalancerPort
{
    public const uint Here = 1;
    public const uint There = 2;

    public static Ranges Ranges => new(Ranges.FallbackSize);

    /// <summary>Every key has been used once. Those that are hosted here have entries, and for the others there is a hint for each range.</summary>
    public static MetadataTable NewTable(int keys, uint host, int capacity = TableOptions.DefaultCapacity, Action? afterEach = null)
    {
        var table = new MetadataTable(new TableOptions { LocalHost = Here, Capacity = capacity }, new ServerTables()) { Ranges = Ranges };
        for (ulong ino = 1; ino <= (ulong)keys; ino++)
        {
            var range = Ranges.Of(ino);
            if (table.StateOf(range) == EntryState.NoEntry)
            {
                if (host == Here)
                {
                    table.Accept(range, new HostDecision(Here, ino));
                }
                else
                {
                    table.Learn(new Hint(range, host));
                }
            }

            // Not by the loop below, which the compiler would then tune for first uses.
            var acquiring = table.AcquireAsync(new Inquiry(new InodeKey(ino, 1), RequestKind.Lookup, Intent.Place));
            using var handle = acquiring.IsCompleted ? acquiring.Result : throw new InvalidOperationException($"{ino} was a miss");
            afterEach?.Invoke();
        }

        return table;
    }

    /// <summary>The call that the router makes for each step of a path, what it reads of the handle, and the release.</summary>
    public static long Acquire(MetadataTable table, ReadOnlySpan<InodeKey> keys)
    {
        long hits = 0;
        foreach (var key in keys)
        {
            var inquiry = new Inquiry(key, RequestKind.Lookup, Intent.Place);
            var acquiring = table.AcquireAsync(inquiry);
            var handle = acquiring.IsCompleted ? acquiring.Result : throw new InvalidOperationException($"{key} was a miss");
            var used = new Hint(handle.Key, handle.Host);
            hits += !handle.Waited && handle.IsHosted == (used.Host == Here) && used.Key.Ino <= key.Ino ? 1 : 0;
            handle.Dispose();
        }

        return hits;
    }

    public void Ask(InodeKey key, Intent intent, InodeKey near) => throw new InvalidOperationException($"{key} was a miss");

    public void Release(InodeKey key, ulong grant, Giving giving) => throw new InvalidOperationException($"{key} was evicted");
}
