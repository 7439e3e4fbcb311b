namespace Bwmms.Edge;

/// <summary>The X grants that the edge has made to its clients, on its disk, so that they can still write back after it has restarted.</summary>
/// <remarks>
/// A grant that is missing here costs its client's writes only if the edge is killed. But a grant that came back after it had ended would
/// let its client overwrite later writes. So after any failure the file is deleted.
/// </remarks>
internal sealed class GrantLog(HeldFiles files)
{
    private const string Name = $"{HeldFiles.Folder}/grants";
    private const int LeastRecordsToCompact = 4096;

    private readonly Dictionary<ulong, LoggedGrant> _live = [];
    private int _records;
    private Task _last = Task.CompletedTask;

    /// <summary>Reads the grants that earlier runs have left. They stay in the log until they are ended.</summary>
    /// <exception cref="IOException">It cannot be read.</exception>
    public List<LoggedGrant> Load()
    {
        files.ReadIfWhole<LoggedGrant>(Name).ForEach(Apply);

        // The file may end in part of a record, after which nothing could be read.
        _last = CompactAsync();
        return [.. _live.Values];
    }

    public Task AddAsync(ulong number, HeldFile target) => AppendAsync(new LoggedGrant(number, target));

    /// <summary>Completes when a restart can no longer bring the grant back.</summary>
    public Task EndAsync(ulong number) => _live.ContainsKey(number) ? AppendAsync(new LoggedGrant(number, Target: null)) : _last;

    private void Apply(LoggedGrant record) => _ = record.Target is null ? _live.Remove(record.Number) : _live.TryAdd(record.Number, record);

    private Task AppendAsync(LoggedGrant record)
    {
        Apply(record);
        bool compacts = ++_records > LeastRecordsToCompact + (2 * _live.Count);
        return _last = FollowAsync(_last, compacts ? CompactAsync() : files.State.ApplyAsync(new AppendFile(Name, HeldFiles.Encode(record))));
    }

    /// <summary>A record counts only once an earlier failure has been mended, since a reader would stop at that failure.</summary>
    private async Task FollowAsync(Task earlier, Task<string?> change)
    {
        await earlier;
        if (await change is not null)
        {
            // On a full disk every append fails. Deleting is cheap, and a later compaction brings the live grants back.
            await files.State.ApplyAsync(new DeleteFile(Name));
        }
    }

    private Task<string?> CompactAsync()
    {
        _records = _live.Count;
        return files.RewriteAsync(Name, [.. _live.Values]);
    }
}
