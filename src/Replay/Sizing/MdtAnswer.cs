using System.Text.Json.Serialization;
using Bwmms.MdtCache;
using static Bwmms.Replay.Figures;

namespace Bwmms.Replay;

internal sealed record CapacityOutcome(int Entries, long Bytes, double Offload, long? StoreReads, long? Messages)
{
    public static CapacityOutcome Of(RunResult run) =>
        new(run.Capacity, MdtAnswer.BytesOf(run.Capacity), run.Offload, run.StoreReads, run.ServerMessages.Sum());
}

/// <summary>
/// The smallest MDT that does about as well as the largest that was tried. Under ranges a small one loses little offload, so this also
/// looks at what it does cost: reads of the store, and forwards for the names that its host has no room to lock.
/// </summary>
internal sealed class MdtAnswer : IAnswer
{
    /// <summary>The memory that an entry's cached state takes once its inode has been read: a <c>CachedInode</c> and its row.</summary>
    public const int BytesPerCachedInode = 224;

    private const double OffloadSlack = 0.01;
    private const double StoreReadSlack = 0.05;

    // Wider, since how many forwards it takes to learn the routes depends on small things.
    private const double MessageSlack = 0.2;

    private readonly RunResult _largest;
    private readonly bool _isTooShort;

    /// <param name="runs">They differ only in their capacities, which rise.</param>
    /// <param name="isTooShort">The trace ends before it shows how much is used again.</param>
    public MdtAnswer(IReadOnlyList<RunResult> runs, bool isTooShort)
    {
        (_largest, _isTooShort) = (runs[^1], isTooShort);
        Run = runs.First(run => run == _largest || (run.Capacity > 0 && DoesAsWell(run) && (!isTooShort || KeepsEverything(run))));
        Quarter = runs.FirstOrDefault(run => run.Capacity == Entries / 4) is { } quarter ? CapacityOutcome.Of(quarter) : null;
    }

    public string Question => "How large must each MDT be?";

    public string Sentence =>
        $"Each MDT needs {(_isTooShort ? "at least " : "")}{Count(Entries)} entries, about {Memory(Bytes)}: {Percent(Offload)} of operations then "
        + $"never wait for the balancer, and the store is read {Times(StoreReads)}"
        + (Quarter is { } less ? $", against {Percent(less.Offload)} and {Times(less.StoreReads)} with a quarter of that{MoreMessages(less)}" : "")
        + ".";

    public string Assumption =>
        $"On {Count(Run.Servers, "server")}, it is the smallest size tried that is within one point of the offload, {StoreReadSlack * 100}% of the "
        + $"{Count(LeastStoreReads, "store read")} and {MessageSlack * 100}% of the messages of one with {Count(_largest.Capacity)} entries"
        + (_isTooShort ? $", and that keeps all that this short trace touches, up to the default of {Count(TableOptions.DefaultCapacity)}." : ".")
        + " Fewer servers may need larger ones. The bytes are those of a full table and the inodes that it caches.";

    public int Entries => Run.Capacity;

    public long Bytes => BytesOf(Entries);

    public double Offload => Run.Offload;

    public long? StoreReads => Run.StoreReads;

    /// <summary>With the largest table.</summary>
    public long? LeastStoreReads => _largest.StoreReads;

    /// <summary>Null unless a quarter of <see cref="Entries"/> was tried.</summary>
    public CapacityOutcome? Quarter { get; }

    /// <summary>What all the servers received.</summary>
    public long? Messages => Run.ServerMessages.Sum();

    public Phase? Cold => Run.Cold;

    public Phase? Warm => Run.Warm;

    [JsonIgnore]
    public RunResult Run { get; }

    public static long BytesOf(int capacity) => (long)capacity * (TableOptions.BytesPerEntry + BytesPerCachedInode);

    private static string Times(long? count) => count == 1 ? "once" : $"{Count(count)} times";

    private string MoreMessages(CapacityOutcome less) => (double?)less.Messages / Messages is > 1 + MessageSlack and var ratio
        ? $", which also takes {Count(100 * (ratio - 1))}% more messages"
        : "";

    private bool DoesAsWell(RunResult run) =>
        run.Offload >= _largest.Offload - OffloadSlack
        && run.StoreReads <= _largest.StoreReads * (1 + StoreReadSlack)
        && run.ServerMessages.Sum() <= _largest.ServerMessages.Sum() * (1 + MessageSlack);

    /// <summary>The largest table evicts a little too, when ranges move. Beyond the default size, only evidence counts.</summary>
    private bool KeepsEverything(RunResult run) =>
        run.Capacity >= TableOptions.DefaultCapacity || run.Mdt.Evictions <= _largest.Mdt.Evictions + (run.Capacity / 16);
}
