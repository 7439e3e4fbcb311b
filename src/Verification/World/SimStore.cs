using Bwmms.MdtCache;
using Bwmms.Storage;

namespace Bwmms.Verification;

/// <summary>One process's way to the store: slow, cut off at times, and not always able to say what became of a write.</summary>
internal sealed class SimStore(MemoryStore store, SimNetwork network, SimProcess process, HostAudit audit) : IStore
{
    public const string Machine = "store";

    private enum Fate
    {
        Answered,
        Refused,
        AnswerLost,
        LandsLate,
    }

    public ulong Id => store.Id;

    private SimWorld World => network.World;

    private Weather Weather => network.Weather;

    public ValueTask<InodeRow?> ReadInodeAsync(ulong ino) => ReadHosted(ino, () => store.ReadInodeAsync(ino));

    public ValueTask<InodeKey?> ReadParentAsync(ulong ino) => Read(() => ((IStore)store).ReadParentAsync(ino));

    public ValueTask<EntryRow?> ReadEntryAsync(ulong directory, ReadOnlyMemory<byte> name) =>
        ReadHosted(directory, () => store.ReadEntryAsync(directory, name));

    public ValueTask<IReadOnlyList<EntryRow>> ReadEntriesAsync(ulong directory, ReadOnlyMemory<byte> after, int limit) =>
        ReadHosted(directory, () => store.ReadEntriesAsync(directory, after, limit));

    public ValueTask<IReadOnlyList<Chunk>> ReadChunksAsync(ulong ino, uint version, long first, long last) =>
        ReadHosted(ino, () => store.ReadChunksAsync(ino, version, first, last));

    public ValueTask<IReadOnlyList<Chunk>> ReadHashesAsync(ulong ino, uint version, long first, int limit) =>
        ReadHosted(ino, () => store.ReadHashesAsync(ino, version, first, limit));

    public ValueTask<IReadOnlyList<TendedInode>> ReadTendedAsync(ulong afterIno, int limit) => Read(() => store.ReadTendedAsync(afterIno, limit));

    public ValueTask<Space> ReadSpaceAsync() => Read(store.ReadSpaceAsync);

    public ValueTask<int> CollectGarbageAsync(int limit) => Call(() => store.CollectGarbageAsync(limit));

    public ValueTask<bool> PinAsync(PinRow pin) => Call(() => store.PinAsync(pin));

    public ValueTask<byte[]?> ReadReceiptAsync(ulong client, long sequence) => Read(() => store.ReadReceiptAsync(client, sequence));

    public ValueTask<Roster> ReadRosterAsync() => Read(store.ReadRosterAsync);

    public ValueTask<CommitResult> CommitAsync(WriteBatch batch) =>
        Call(() => World.Chance(Weather.StoreFullChance) ? new(CommitResult.Full) : store.CommitAsync(batch));

    public ValueTask<IReadOnlyList<InodeKey>> ReserveKeysAsync(int count, IReadOnlyList<(ulong First, ulong End)> reuse, int alignment) =>
        Call(() => store.ReserveKeysAsync(count, reuse, alignment));

    public ValueTask<int> ForgetClientsAsync(TimeSpan silentFor, int limit) => Call(() => store.ForgetClientsAsync(silentFor, limit));

    public ValueTask<uint> JoinAsync(string address, TimeSpan lease)
    {
        var sent = process.Node.In(TimeSpan.Zero);
        return Call(async () => audit.Joined(await store.JoinAsync(address, lease), process, sent, lease));
    }

    public ValueTask<bool> RenewAsync(uint incarnation)
    {
        var sent = process.Node.In(TimeSpan.Zero);
        return Call(async () => await store.RenewAsync(incarnation) && audit.Renewed(incarnation, sent));
    }

    public ValueTask<bool> LeaveAsync(uint incarnation)
    {
        audit.Leaving(incarnation);
        return Call(() => store.LeaveAsync(incarnation));
    }

    public ValueTask<bool> FenceAsync(uint term, uint incarnation) => Call(() => store.FenceAsync(term, incarnation));

    public ValueTask<bool> ExpelAsync(uint term, uint incarnation, long beat) => Call(() => store.ExpelAsync(term, incarnation, beat));

    public ValueTask<bool> TakeTermAsync(BalancerRow previous, string address, TimeSpan lease) =>
        Call(() => store.TakeTermAsync(previous, address, lease));

    public ValueTask<bool> RenewTermAsync(uint term) => Call(() => store.RenewTermAsync(term));

    public ValueTask<bool> ResignAsync(uint term) => Call(() => store.ResignAsync(term));

    public IStoreSnapshot OpenSnapshot() => store.OpenSnapshot();

    private ValueTask<T> ReadHosted<T>(ulong ino, Func<ValueTask<T>> read)
    {
        audit.Reading(process, ino);
        return Read(read);
    }

    private ValueTask<T> Read<T>(Func<ValueTask<T>> read) => Weather.ReadsAreLocal && !network.IsCut(process.Machine, Machine) ? read() : Call(read);

    private ValueTask<T> Call<T>(Func<ValueTask<T>> call)
    {
        var answer = new TaskCompletionSource<T>();
        var fate = World.Chance(Weather.StoreErrorChance) ? (Fate)World.Random.Next(1, 4) : Fate.Answered;
        if (fate != Fate.Answered)
        {
            World.After(World.UpTo(Weather.StoreLatency * 2), () => answer.SetException(new StoreException($"a simulated failure ({fate})")));
        }

        if (fate != Fate.Refused)
        {
            World.After(fate == Fate.LandsLate ? World.UpTo(Weather.LongDelay) : TimeSpan.Zero, () => Travel(process.Machine, Machine, () =>
            {
                var result = call().AsTask().Result;
                if (fate == Fate.Answered)
                {
                    Travel(Machine, process.Machine, () => answer.SetResult(result));
                }
            }));
        }

        return new(answer.Task);
    }

    private void Travel(string from, string to, Action arrive) =>
        World.After(Weather.Draw(World, Weather.StoreLatency), () => network.WhenClear(from, to, arrive));
}
