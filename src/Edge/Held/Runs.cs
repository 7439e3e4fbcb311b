using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Edge;

/// <summary>What an edge remembers of its last few runs, so that it can stand in for them.</summary>
internal sealed class Runs
{
    private const string Name = $"{HeldFiles.Folder}/runs";
    private const int MaxKept = 64;

    // A run's number is at least the Unix time. Shifted by this, it is above every number that an earlier run has given a change.
    private const int SequenceBits = 28;

    private readonly HeldFiles _files;
    private readonly long _floor;
    private List<LoggedRun> _runs;
    private long _lastSequence;
    private Task _saving = Task.CompletedTask;

    /// <exception cref="IOException">The folder cannot be read, or holds writes to another file system.</exception>
    public Runs(HeldFiles files, Node node, ulong storeId, uint epoch, bool hasWrites)
    {
        (_files, _runs) = (files, files.ReadIfWhole<LoggedRun>(Name));
        if (hasWrites && _runs.Exists(run => run.StoreId != storeId))
        {
            throw new IOException($"{files.State.PathOf(HeldFiles.Folder)}: it holds writes to another file system: connect to that one");
        }

        // The clock keeps the numbers growing even if this file has been lost.
        long number = Math.Max(_runs.Select(run => run.Number + 1).DefaultIfEmpty(1).Max(), node.Clock.GetUtcNow().ToUnixTimeSeconds());
        _runs = [.. _runs.Where(run => run.StoreId == storeId).TakeLast(MaxKept - 1), new LoggedRun(storeId, number, epoch)];
        _lastSequence = _floor = number << SequenceBits;
    }

    /// <summary>The epochs of the runs that have lost no write.</summary>
    public IEnumerable<uint> IntactEpochs => _runs.Select(run => run.Epoch).Where(epoch => epoch != 0);

    public Task SaveAsync() => _files.RewriteAsync(Name, _runs);

    /// <summary>Makes sure that later runs fail every sync with an earlier write verifier, since they will not know what has been lost.</summary>
    public Task NoteLossAsync()
    {
        if (_runs.Exists(run => run.Epoch != 0))
        {
            _runs = _runs.ConvertAll(run => run with { Epoch = 0 });
            _saving = SaveAsync();
        }

        return _saving;
    }

    /// <summary>
    /// Takes over an earlier run's grant. Write-backs under it go on with that run's client id, and a floor above all its numbers, so that a
    /// late copy of one of its write-backs is refused.
    /// </summary>
    public HeldFile TakeOver(HeldFile held) =>
        held with { Grant = held.Grant with { Numbering = new Numbering(held.Client, () => new ChangeId(held.Client, ++_lastSequence, _floor)) } };
}
