using System.Globalization;
using System.Runtime.InteropServices;
using Bwmms.Runtime;
using Microsoft.Extensions.Logging;

namespace Bwmms.Edge;

/// <summary>The edge's held writes on its disk, so that they outlive its process.</summary>
/// <remarks>
/// Each file's writes are in segments of their own, which no two write-backs share. So a segment is never trimmed or compacted: it is deleted
/// whole when its write-back has landed, which works even on a full disk.
/// </remarks>
internal sealed class WriteLog(HeldFiles files, ILogger log)
{
    private const string Ending = ".writes";
    private const int BytesPerSegment = 4096;

    // A segment is read into one array when the edge starts.
    private const int MaxSegmentBytes = 32 << 20;

    // Oldest first: those that are being written back, which are sealed, and then those of the next write-back.
    private readonly Dictionary<InodeKey, List<Segment>> _segments = [];
    private long _lastNumber;

    public long Bytes { get; private set; }

    public int Files => _segments.Count;

    /// <summary>Why the last append failed, or null if it did not.</summary>
    public string? Trouble { get; private set; }

    public Signal Trimmed { get; } = new();

    /// <summary>Reads what earlier runs have left, oldest first. A segment that has no whole record is deleted, unless it is damaged.</summary>
    /// <exception cref="IOException">It cannot be read.</exception>
    public List<(string Name, List<LoggedWrite> Writes, bool IsDamaged)> Load()
    {
        List<(string, List<LoggedWrite>, bool)> found = [];
        foreach (string name in files.Named(Ending))
        {
            var (writes, isDamaged) = files.Read<LoggedWrite>(name);
            _lastNumber = long.TryParse(Path.GetFileNameWithoutExtension(name), CultureInfo.InvariantCulture, out long number) ? number : _lastNumber;
            if (writes is [] && !isDamaged)
            {
                _ = files.State.ApplyAsync(new DeleteFile(name));
                continue;
            }

            found.Add((name, writes, isDamaged));
        }

        return found;
    }

    /// <summary>Makes a segment that <see cref="Load"/> has found part of the file's next write-back.</summary>
    public void Adopt(InodeKey file, string name) => Add(file, name).IsSealed = true;

    public void Append(LoggedWrite write)
    {
        var segment = _segments.GetValueOrDefault(write.Target.Key) is [.., { IsSealed: false, Bytes: < MaxSegmentBytes } open] ? open
            : Add(write.Target.Key, $"{HeldFiles.Folder}/{++_lastNumber:D16}{Ending}");
        byte[] record = HeldFiles.Encode(write);
        (segment.Bytes, Bytes) = (segment.Bytes + record.Length, Bytes + record.Length);
        segment.IsLogged = FollowAsync(segment.IsLogged, files.State.ApplyAsync(new AppendFile(segment.Name, record)));
    }

    /// <summary>Waits for the appends so far, and returns whether all of the file's held writes are on the disk.</summary>
    public async Task<bool> IsLoggedAsync(InodeKey file)
    {
        bool isLogged = true;
        foreach (var appends in _segments.GetValueOrDefault(file)?.ConvertAll(segment => segment.IsLogged) ?? [])
        {
            isLogged &= await appends;
        }

        return isLogged;
    }

    /// <summary>Ends the file's open segments, because a write-back has taken its writes.</summary>
    public void Seal(InodeKey file) => _segments.GetValueOrDefault(file)?.ForEach(segment => segment.IsSealed = true);

    /// <summary>Deletes the file's sealed segments. Returns false if one stays on the disk.</summary>
    /// <remarks>They go one at a time, oldest first. If a crash left only an older one, its replay would undo the writes of a newer.</remarks>
    public async Task<bool> TrimAsync(InodeKey file)
    {
        string? failure = null;
        foreach (var segment in _segments.GetValueOrDefault(file)?.FindAll(segment => segment.IsSealed) ?? [])
        {
            failure ??= await files.State.ApplyAsync(new DeleteFile(segment.Name));
        }

        Forget(file);
        if (failure is not null)
        {
            log.LogFailed(failure);
        }

        return failure is null;
    }

    /// <summary>Stops counting the file's sealed segments, and leaves any that are on the disk to the next run.</summary>
    public void Forget(InodeKey file)
    {
        if (_segments.TryGetValue(file, out var segments))
        {
            Bytes -= segments.Where(segment => segment.IsSealed).Sum(segment => segment.Bytes);
            segments.RemoveAll(segment => segment.IsSealed);
            _ = segments is [] && _segments.Remove(file);
            Trimmed.Pulse();
        }
    }

    private Segment Add(InodeKey file, string name)
    {
        var segment = new Segment(name) { Bytes = BytesPerSegment };
        (CollectionsMarshal.GetValueRefOrAddDefault(_segments, file, out _) ??= []).Add(segment);
        Bytes += segment.Bytes;
        return segment;
    }

    /// <summary>A reader stops at a record that has failed, so no later record of that segment counts as logged either.</summary>
    private async Task<bool> FollowAsync(Task<bool> earlier, Task<string?> append)
    {
        string? failure = await append;
        if (failure is not null && Trouble is null)
        {
            log.LogFailed(failure);
        }
        else if (failure is null && Trouble is not null)
        {
            log.LogWorksAgain();
        }

        Trouble = failure;
        return await earlier && failure is null;
    }

    private sealed class Segment(string name)
    {
        public string Name => name;

        public long Bytes { get; set; }

        public bool IsSealed { get; set; }

        public Task<bool> IsLogged { get; set; } = Task.FromResult(true);
    }
}
