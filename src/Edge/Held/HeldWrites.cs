using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>Answers for the writes that the edge has acknowledged and the store does not have yet.</summary>
/// <remarks>
/// 1. <see cref="SiteWriters"/> adds a client's write-back to the cache's held writes and to the <see cref="WriteLog"/>, and acknowledges it
///    with a <see cref="WriteVerifier"/> once it is on the disk.
/// 2. The cache writes it back, through any outage. When that has landed, it leaves the log.
/// 3. If the servers refuse it, it goes to <see cref="Edge.Losses"/>, and a sync with that verifier fails.
/// 4. If the process ends first, the next run finds it in the log, and goes on from step 2.
/// </remarks>
internal sealed class HeldWrites : IWriteKeeper
{
    private const int MaxLossesKept = 65_536;
    private const int ComparedAtOnce = 8;

    private readonly EdgeServer _edge;
    private readonly HeldFiles _files;
    private readonly uint _epoch;
    private readonly List<(string Name, List<LoggedWrite> Writes, bool IsDamaged)> _left;

    // The runs that this one can answer for. Whatever they acknowledged was in the store or in the log when this run began.
    private readonly HashSet<uint> _intactEpochs = [];
    private readonly Dictionary<InodeKey, (uint Number, Errno Cause)> _lastLoss = [];
    private uint _losses;

    // The loss count when _lastLoss was last cleared. A sync with an older write verifier fails, since its file's loss may be forgotten.
    private uint _lossesForgotten;

    /// <exception cref="IOException">The state cannot be read, or is another file system's.</exception>
    public HeldWrites(EdgeServer edge, HeldFiles files, uint epoch)
    {
        (_edge, _files, _epoch, Log, Losses) = (edge, files, epoch, new WriteLog(files, edge.Node.Log), new Losses(edge.Node, files));
        _left = Log.Load();
        Runs = new Runs(files, edge.Node, edge.StoreId, epoch, hasWrites: _left.Count > 0);
        _intactEpochs.UnionWith(_left.Exists(segment => segment.IsDamaged) ? [epoch] : Runs.IntactEpochs);
    }

    public WriteLog Log { get; }

    public Losses Losses { get; }

    public Runs Runs { get; }

    /// <summary>
    /// Returned with each write-back. The high half identifies this run of the edge, and the low half counts its losses so far. From it
    /// <see cref="SyncAsync"/> can tell whether writes to the file have been lost since.
    /// </summary>
    public ulong WriteVerifier => ((ulong)_epoch << 32) | _losses;

    /// <summary>Whether every write that has been acknowledged, and not lost, is in the store.</summary>
    public bool AreAllDurable => Log.Files == 0 && Cache.Syncs.AreAllDurable;

    private ClientCache Cache => _edge.Cache;

    /// <summary>Takes up what earlier runs have left in the log. Call it before the first request is served.</summary>
    public void Resume()
    {
        foreach (var (name, writes, _) in _left.Where(segment => segment.IsDamaged))
        {
            _edge.Node.Run(() => SetAsideAsync(name, writes));
        }

        var files = _left.Where(segment => segment.Writes.Count > 0).GroupBy(segment => segment.Writes[0].Target.Key).ToList();
        if (files.Count > 0)
        {
            _edge.Node.Log.Resuming(files.Count);
        }

        foreach (var segments in files)
        {
            _edge.Node.Run(() => ResumeAsync(segments.Key, [.. segments.Select(segment => (segment.Name, segment.Writes))]));
        }

        _left.Clear();
    }

    public async ValueTask<Errno> SyncAsync(CachedFile file, ulong verifier)
    {
        var (epoch, since) = verifier == 0 ? (_epoch, _losses) : ((uint)(verifier >> 32), verifier >> 32 == _epoch ? (uint)verifier : 0);
        var errno = await Cache.Syncs.SyncAsync(file, sparesDependent: verifier != 0);
        return !_intactEpochs.Contains(epoch) || since < _lossesForgotten ? Errno.EIO
            : LossSince(file.Key, since) is { } cause ? cause
            : Cache.WriteBack.Sender.GivenUp.IsCancellationRequested ? Errno.ETIMEDOUT
            : errno;
    }

    /// <summary>Why writes to the file have been lost since this run gave the verifier. Null if none has.</summary>
    public Errno? LossSince(InodeKey file, ulong verifier) =>
        _lastLoss.TryGetValue(file, out var loss) && loss.Number > (uint)verifier ? loss.Cause : null;

    public void OnWriteBack(CachedFile file) => Log.Seal(file.Key);

    public async Task OnStoredAsync(CachedFile file)
    {
        // An edge upstream may yet lose these writes, and a later run of this edge would not know to ask it.
        await (Cache.Syncs.HasUnstableWrites(file) ? Runs.NoteLossAsync() : Task.CompletedTask);
        if (!await Log.TrimAsync(file.Key) && file.Writer is { Number: not 0 } grant)
        {
            _edge.Node.Spawn(() => EndGrantAsync(file.Key, grant));
        }
    }

    public async Task<bool> OnRefusedAsync(CachedFile file, WriteGrant grant, IReadOnlyList<Extent> writes, Errno cause)
    {
        Log.Seal(file.Key);
        await _edge.Site.Writers.EndAsync(file.Key);
        bool isLost = writes.Count > 0 && !(grant.Numbering is not null && cause == Errno.ENOLCK && await AreStoredAsync(file.Key, writes));
        await (isLost ? Runs.NoteLossAsync() : Task.CompletedTask);
        if (!isLost || await Losses.SaveAsync(file.Key, file.Path, WriteBack.Explain(cause), writes))
        {
            await Log.TrimAsync(file.Key);
        }

        Log.Forget(file.Key);
        return isLost;
    }

    public void OnLoss(CachedFile file, Errno cause, bool wasAtEdge)
    {
        if (_lastLoss.Count == MaxLossesKept)
        {
            _lastLoss.Clear();
            _lossesForgotten = _losses;
        }

        _lastLoss[file.Key] = (++_losses, file.Losses.Cause);
        if (wasAtEdge)
        {
            _ = Losses.NoteAsync(file.Key, file.Path, WriteBack.Explain(cause));
        }
    }

    /// <summary>
    /// Applies the writes under the file's last grant. Any under an earlier grant were refused before, and could not be saved then.
    /// </summary>
    private async Task ResumeAsync(InodeKey key, List<(string Name, List<LoggedWrite> Writes)> segments)
    {
        var last = segments[^1].Writes[0].Target;
        var current = segments.FindAll(segment => segment.Writes[0].Target.Grant == last.Grant);
        current.ForEach(segment => Log.Adopt(key, segment.Name));
        var held = Runs.TakeOver(current[0].Writes[0].Target);
        var all = current.SelectMany(segment => segment.Writes).ToList();
        var resumed = Cache.WriteBack.ResumeAsync(key, held.Grant, last.Path, file =>
        {
            foreach (var logged in all)
            {
                var times = new Write(key, []) { ModifyTimeNs = logged.ModifyTimeNs, ChangeTimeNs = logged.ChangeTimeNs };
                Cache.WriteBack.Hold(file, logged.Extents, times);
            }

            return held.Grant.Number == 0 ? CheckUnchangedAsync(file, held, all[0].SentModifyTimeNs) : Task.FromResult(Errno.Ok);
        });
        foreach (var (name, writes) in segments.Except(current))
        {
            var extents = writes.SelectMany(write => write.Extents).ToList();
            _ = await Losses.SaveAsync(key, last.Path, WriteBack.Explain(Errno.ENOLCK), extents) ? await DeleteAsync(name) : null;
        }

        await resumed;
    }

    /// <summary>
    /// Under close-to-open no grant guards the writes, and they may have landed just before the crash. Sent again, they would undo whatever
    /// has been written since. So they are applied only if the file has not changed, or was last written by this edge's write-back
    /// from just before these writes, which gave it the modification time <paramref name="earlierNs"/>.
    /// </summary>
    private async Task<Errno> CheckUnchangedAsync(CachedFile file, HeldFile held, long earlierNs) =>
        await Cache.WriteBack.Sender.CallAsync(file, held.Grant, new Write(file.Key, [])) switch
        {
            { Value.Attributes: { } found } =>
                found.ChangeTimeNs == held.File.ChangeTimeNs || (earlierNs != 0 && found.ModifyTimeNs == earlierNs) ? Errno.Ok : Errno.ENOLCK,
            var refused => refused.Errno,
        };

    /// <summary>
    /// An earlier run's last write-back may have landed, and ended its grant, without that run hearing so. Its writes are then refused, but the
    /// file has them.
    /// </summary>
    private async Task<bool> AreStoredAsync(InodeKey file, IReadOnlyList<Extent> writes)
    {
        var retries = new RetryPolicy
        {
            Abandoned = Cache.WriteBack.Sender.GivenUp,
            KeepsTrying = () => true,
            JudgeWriter = _ => new(WriterVerdict.Report),
        };
        bool areStored = (await Cache.CallAsync(new Fsync(file) { Retries = retries }, at: null)).Errno == Errno.Ok;
        foreach (var some in writes.Chunk(ComparedAtOnce).TakeWhile(_ => areStored))
        {
            var reads = Array.ConvertAll(some, one => Cache.CallAsync(new Read(file, one.Offset, one.Bytes.Length) { Retries = retries }, at: null));
            foreach (var (written, read) in some.Zip(reads))
            {
                areStored &= (await read).Value?.Bytes.Span.SequenceEqual(written.Bytes.Span) == true;
            }
        }

        return areStored;
    }

    private async Task SetAsideAsync(string segment, List<LoggedWrite> readable)
    {
        var (key, path) = readable is [var first, ..] ? (first.Target.Key, first.Target.Path) : (default, "<an unknown file>");
        _edge.Node.Log.LogDamaged(_files.State.PathOf(segment), SafeText.Escape(path));
        await Runs.NoteLossAsync();
        _ = await Losses.NoteAsync(key, path, "the edge's log is damaged") && readable is [] ? await DeleteAsync(segment) : null;
    }

    private Task<string?> DeleteAsync(string segment) => _files.State.ApplyAsync(new DeleteFile(segment));

    /// <summary>A segment that could not be deleted would be sent again by the next run, over later writes, unless its grant has ended.</summary>
    private async Task EndGrantAsync(InodeKey key, WriteGrant grant)
    {
        using var file = Cache.Inodes.Use(key);
        Cache.Locks.GiveBack(file, LockMode.None);
        await Cache.WriteBack.SettleAsync(file);
        await Cache.WriteBack.Sender.CallAsync(file, grant, new Write(key, []) { IsLast = true });
    }
}
