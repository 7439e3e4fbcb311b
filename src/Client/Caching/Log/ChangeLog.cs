using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Client;

/// <summary>A logged change, and each inode that it touches, with the grant under which it does and the attributes that it leaves.</summary>
internal sealed record LogEntry(LoggedChange Change, IReadOnlyList<(CachedFile File, ulong Grant, InodeAttributes After)> Inodes)
{
    public long Number { get; init; }

    public int WireBytes { get; } = Change.Bytes;
}

/// <summary>The changes that a client has answered itself and that are not durable yet, oldest first, as in Frangipani's log.</summary>
/// <remarks>
/// 1. <see cref="HeldChanges"/> appends a change while the cache has an X lock on every inode that it touches.
/// 2. The oldest changes are written back as one <see cref="ApplyLog"/>, which is one transaction. Only one is in flight, so the store always has
///    a prefix of the log. It is retried through any outage, as a write-back of contents is.
/// 3. A lock is released only after the last change to its inode has landed. So no other client can miss a change.
/// 4. If a write-back is refused, the whole log is lost, since later changes may build on it. The cache drops every inode that it touched.
/// </remarks>
internal sealed class ChangeLog(ClientCache cache)
{
    // What an entry takes in memory, besides what it takes on the wire.
    private const long BytesPerEntry = 512;

    private readonly Queue<LogEntry> _entries = new();
    private readonly Signal _settled = new();
    private ITimer? _timer;
    private long _lastNumber;

    // Changes up to this number are written back without waiting for the request to fill.
    private long _dueNumber;
    private long _wireBytes;
    private bool _isSending;

    /// <summary>Called with each entry as it is appended.</summary>
    public Action<LogEntry>? Appended { get; set; }

    public int Count => _entries.Count;

    public long Bytes => _wireBytes + (BytesPerEntry * _entries.Count);

    /// <summary>The inodes that have changes in the log.</summary>
    public List<CachedFile> Inodes => [.. _entries.SelectMany(entry => entry.Inodes, (_, inode) => inode.File).Distinct()];

    /// <summary>The number of the last change that has landed or been lost.</summary>
    public long SettledNumber => _lastNumber - _entries.Count;

    private bool IsDue =>
        _entries.Count > 0 && (SettledNumber < _dueNumber || _entries.Count >= ApplyLog.MaxChanges || _wireBytes >= ApplyLog.MaxBytes);

    public void Append(LoggedChange change, IReadOnlyList<(CachedFile File, ulong Grant, InodeAttributes After)> inodes)
    {
        var entry = new LogEntry(change, inodes) { Number = ++_lastNumber };
        foreach (var (file, _, after) in inodes)
        {
            file.NoteLogged(entry, after);
        }

        _entries.Enqueue(entry);
        _wireBytes += entry.WireBytes;
        if (_entries.Count == 1 || entry.Number == _dueNumber + 1)
        {
            (_timer ??= cache.Node.NewTimer(() => SendUpTo(_lastNumber))).Change(cache.Options.LogFor, Timeout.InfiniteTimeSpan);
        }

        Appended?.Invoke(entry);
        SendUpTo(Bytes > cache.Options.LogBytes / 4 ? _lastNumber : 0);
    }

    /// <summary>Waits until every change so far has landed or been lost. Returns false if the wait is abandoned.</summary>
    public ValueTask<bool> FlushAsync(CancellationToken abandoned = default) => FlushAsync(_lastNumber, abandoned);

    /// <summary>The same for the changes to one inode, and so for all that came before them.</summary>
    public ValueTask<bool> FlushAsync(CachedFile? file, CancellationToken abandoned = default) =>
        FlushAsync(file?.Logged?.LastNumber ?? 0, abandoned);

    /// <summary>Writes back what an operation depends on, before it goes to the servers. A change must not overtake any earlier one.</summary>
    public ValueTask<bool> FlushBeforeAsync(Operation operation) =>
        operation.Changes(~Effects.Claims) ? FlushAsync(operation.Retries.Abandoned)
        : FlushAsync(cache.Inodes.Find(operation.Source.Start with { Version = 0 }), operation.Retries.Abandoned);

    /// <summary>Waits while the log fills its share of the memory, or until the wait is abandoned.</summary>
    public async ValueTask MakeRoomAsync(CancellationToken abandoned)
    {
        while (Bytes > cache.Options.LogBytes && !abandoned.IsCancellationRequested)
        {
            await FlushAsync(SettledNumber + 1, abandoned);
        }
    }

    private async ValueTask<bool> FlushAsync(long number, CancellationToken abandoned)
    {
        SendUpTo(number);
        while (SettledNumber < number && await _settled.Next.UnlessAbandoned(abandoned))
        {
            // Each turn follows one write-back's end.
        }

        return SettledNumber >= number;
    }

    private void SendUpTo(long number)
    {
        _dueNumber = Math.Max(_dueNumber, number);
        if (!_isSending && IsDue)
        {
            _isSending = true;
            cache.Node.Spawn(SendAsync);
        }
    }

    private async Task SendAsync()
    {
        while (IsDue)
        {
            var batch = Oldest();
            var request = new ApplyLog(GrantsOf(batch), batch.ConvertAll(entry => entry.Change));
            var reply = await cache.WriteBack.Sender.CallAsync(batch[0].Inodes[0].File, request);
            if (reply.Errno == Errno.Ok)
            {
                Land(batch, reply.Touched);
            }
            else
            {
                Lose(reply.Errno);
            }

            _settled.Pulse();
        }

        _isSending = false;
    }

    private List<LogEntry> Oldest()
    {
        var (bytes, chunks) = (0, 0);
        return [.. _entries.Take(ApplyLog.MaxChanges)
            .TakeWhile(entry => (bytes += entry.WireBytes) <= ApplyLog.MaxBytes && (chunks += entry.Change.Chunks) <= ApplyLog.MaxChunks)];
    }

    private static List<Holding> GrantsOf(List<LogEntry> batch)
    {
        var made = batch.Select(entry => entry.Change.Made).ToHashSet();
        return [.. batch.SelectMany(entry => entry.Inodes, (_, inode) => new Holding(inode.File.Key, inode.Grant))
            .Where(grant => !made.Contains(grant.Key)).Distinct().OrderBy(grant => grant.Key)];
    }

    private void Land(List<LogEntry> batch, IReadOnlyList<Touched> sparse)
    {
        Dictionary<CachedFile, InodeAttributes> stored = [];
        foreach (var entry in batch)
        {
            _entries.Dequeue();
            _wireBytes -= entry.WireBytes;
            foreach (var (file, _, after) in entry.Inodes)
            {
                stored[file] = after;
            }
        }

        var counted = sparse.ToDictionary(touched => touched.Attributes.Key, touched => touched.Attributes);
        foreach (var (file, after) in stored)
        {
            file.NoteLanded(SettledNumber, counted.GetValueOrDefault(file.Key, after));
        }
    }

    private void Lose(Errno cause)
    {
        var files = Inodes;
        cache.Node.Log.LostChanges(_entries.Count, WriteBack.Explain(cause));
        _entries.Clear();
        _wireBytes = 0;
        files.ForEach(file => file.DropLogged(cause));
    }
}
