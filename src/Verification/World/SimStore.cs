using Bwmms.Storage;

namespace Bwmms.Verification;

/// <summary>
/// One simulated process's connection to the store. It can be slow or cut off, and a write can fail with an unknown outcome. As
/// <see cref="IStore"/> specifies, writes and the reads of the roster, receipts and claimed inodes are confirmed: they return only when
/// everything they saw is replicated. Other reads are plain.
/// </summary>
internal sealed class SimStore(Replication replication, SimNetwork network, SimProcess process, HostAudit audit) : IStore
{
    public const string Machine = "store";

    private enum Fate
    {
        Answered,
        Refused,
        AnswerLost,
        LandsLate,
    }

    public ulong Id => replication.Primary.Id;

    private SimWorld World => network.World;

    private Weather Weather => network.Weather;

    private bool ReadsAtOnce => Weather.ReadsAreLocal && !network.IsCut(process.Machine, Machine);

    public ValueTask<InodeRow?> ReadInodeAsync(ulong ino) => ReadHosted(ino, store => store.ReadInodeAsync(ino));

    public ValueTask<InodeKey?> ReadParentAsync(ulong ino) => ReadPlain(store => ((IStore)store).ReadParentAsync(ino));

    public ValueTask<EntryRow?> ReadEntryAsync(ulong directory, ReadOnlyMemory<byte> name) =>
        ReadHosted(directory, store => store.ReadEntryAsync(directory, name));

    public ValueTask<IReadOnlyList<EntryRow>> ReadEntriesAsync(ulong directory, ReadOnlyMemory<byte> after, int limit) =>
        ReadHosted(directory, store => store.ReadEntriesAsync(directory, after, limit));

    public ValueTask<IReadOnlyList<Chunk>> ReadChunksAsync(ulong ino, uint version, long first, long last) =>
        ReadHosted(ino, store => store.ReadChunksAsync(ino, version, first, last));

    public ValueTask<IReadOnlyList<Chunk>> ReadHashesAsync(ulong ino, uint version, long first, int limit) =>
        ReadHosted(ino, store => store.ReadHashesAsync(ino, version, first, limit));

    public ValueTask<IReadOnlyList<ChunkSpan>> ReadSpansAsync(ulong ino, uint version, long first, long last, int limit) =>
        ReadHosted(ino, store => store.ReadSpansAsync(ino, version, first, last, limit));

    public ValueTask<Space> ReadSpaceAsync() => ReadPlain(store => store.ReadSpaceAsync());

    public ValueTask<IReadOnlyList<ClaimedInode>> ReadClaimedAsync(ulong afterIno, int limit) =>
        ReadConfirmed(store => store.ReadClaimedAsync(afterIno, limit));

    public ValueTask<byte[]?> ReadReceiptAsync(ulong client, long sequence) => ReadConfirmed(store => store.ReadReceiptAsync(client, sequence));

    public ValueTask<Roster> ReadRosterAsync() => ReadConfirmed(store => store.ReadRosterAsync());

    public ValueTask<int> CollectGarbageAsync(int limit) => Write(store => store.CollectGarbageAsync(limit));

    public ValueTask<bool> PinAsync(PinRow pin) => Write(store => store.PinAsync(pin));

    public ValueTask<CommitResult> CommitAsync(WriteBatch batch) =>
        World.Chance(Weather.StoreFullChance) ? Write(_ => new ValueTask<CommitResult>(CommitResult.Full)) : Write(store => store.CommitAsync(batch));

    public ValueTask<IReadOnlyList<InodeKey>> ReserveKeysAsync(int count, IReadOnlyList<(ulong First, ulong End)> reuse, int alignment) =>
        Write(store => store.ReserveKeysAsync(count, reuse, alignment));

    public ValueTask<int> ForgetClientsAsync(TimeSpan silentFor, int limit) => Write(store => store.ForgetClientsAsync(silentFor, limit));

    public ValueTask<uint> JoinAsync(string address, TimeSpan lease)
    {
        var sent = process.Node.In(TimeSpan.Zero);
        return ChangeRoster(store => store.JoinAsync(address, lease), incarnation => audit.Joined(incarnation, process, sent, lease));
    }

    public ValueTask<bool> RenewAsync(uint incarnation)
    {
        var sent = process.Node.In(TimeSpan.Zero);
        return Write(store => store.RenewAsync(incarnation), renewed =>
        {
            if (renewed)
            {
                audit.Renewed(incarnation, sent);
            }
        });
    }

    public ValueTask<bool> LeaveAsync(uint incarnation)
    {
        audit.Leaving(incarnation);
        return ChangeRoster(store => store.LeaveAsync(incarnation));
    }

    public ValueTask<bool> FenceAsync(uint term, uint incarnation) => ChangeRoster(store => store.FenceAsync(term, incarnation));

    public ValueTask<bool> ExpelAsync(uint term, uint incarnation, long renewalCount) =>
        ChangeRoster(store => store.ExpelAsync(term, incarnation, renewalCount));

    public ValueTask<bool> TakeTermAsync(BalancerRow previous, string address, TimeSpan lease) =>
        ChangeRoster(store => store.TakeTermAsync(previous, address, lease));

    public ValueTask<bool> RenewTermAsync(uint term) => Write(store => store.RenewTermAsync(term));

    public ValueTask<bool> ResignAsync(uint term) => ChangeRoster(store => store.ResignAsync(term));

    public IStoreSnapshot OpenSnapshot() => replication.Primary.OpenSnapshot();

    private ValueTask<T> ReadHosted<T>(ulong ino, Func<MemoryStore, ValueTask<T>> read)
    {
        audit.Reading(process, ino);
        return ReadPlain(read);
    }

    private ValueTask<T> ReadPlain<T>(Func<MemoryStore, ValueTask<T>> read) =>
        ReadsAtOnce ? read(replication.Primary) : Call<T>((answer, _) => answer(read(replication.Primary).AsTask().Result));

    private ValueTask<T> ReadConfirmed<T>(Func<MemoryStore, ValueTask<T>> read) => ReadsAtOnce && !replication.IsStalled
        ? read(replication.Primary)
        : Call<T>((answer, fail) => Confirm(read, isWrite: false, answer, fail));

    private ValueTask<T> Write<T>(Func<MemoryStore, ValueTask<T>> write, Action<T>? replicated = null) =>
        Write(write, replicated, Weather.StallChance);

    private ValueTask<T> ChangeRoster<T>(Func<MemoryStore, ValueTask<T>> write, Action<T>? replicated = null) =>
        Write(write, replicated, Weather.RosterStallChance);

    private ValueTask<T> Write<T>(Func<MemoryStore, ValueTask<T>> write, Action<T>? replicated, double stallChance) => Call<T>((answer, fail) =>
    {
        if (!replication.IsStalled && World.Chance(stallChance))
        {
            replication.StallFor(World.UpTo(Weather.LongestStall));
        }

        Confirm(write, isWrite: true, result =>
        {
            replicated?.Invoke(result);
            answer(result);
        }, fail);
    });

    /// <summary>
    /// A call that waits for the standby may throw at any time, as after a timeout. What it wrote then stays visible on the primary.
    /// </summary>
    private void Confirm<T>(Func<MemoryStore, ValueTask<T>> call, bool isWrite, Action<T> answer, Action fail)
    {
        replication.Confirm(call, isWrite, answer, fail);
        if (replication.Lag > 0 && World.Chance(Weather.GiveUpChance))
        {
            World.After(World.UpTo(World.Pick([Weather.StoreLatency, Weather.LongestStall])), fail);
        }
    }

    /// <summary>
    /// Makes a call, with delays and faults. <paramref name="serve"/> runs at the store, and gets one callback to answer and one to fail.
    /// The outcome that reaches the caller first counts.
    /// </summary>
    private ValueTask<T> Call<T>(Action<Action<T>, Action> serve)
    {
        var answer = new TaskCompletionSource<T>();
        var fate = World.Chance(Weather.StoreErrorChance) ? (Fate)World.Random.Next(1, 4) : Fate.Answered;
        if (fate != Fate.Answered)
        {
            World.After(World.UpTo(Weather.StoreLatency * 2), () => answer.SetException(new StoreException($"a simulated failure ({fate})")));
        }

        if (fate != Fate.Refused)
        {
            World.After(fate == Fate.LandsLate ? World.UpTo(Weather.LongDelay) : TimeSpan.Zero, () => Travel(process.Machine, Machine, () => serve(
                result => Return(() => answer.TrySetResult(result)),
                () => Return(() => answer.TrySetException(new StoreException("the standby has not confirmed it"))))));
        }

        return new(answer.Task);

        void Return(Action arrive)
        {
            if (fate == Fate.Answered)
            {
                Travel(Machine, process.Machine, arrive);
            }
        }
    }

    private void Travel(string from, string to, Action arrive) =>
        World.After(Weather.Draw(World, Weather.StoreLatency), () => network.WhenClear(from, to, arrive));
}
