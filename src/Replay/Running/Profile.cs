using System.Runtime.InteropServices;

namespace Bwmms.Replay;

/// <summary>The operations of a stretch of a trace or of a directory, and how many of them waited for the balancer.</summary>
internal record struct Share(long Operations, long Waited)
{
    public readonly double Offload => Operations == 0 ? 0 : 1 - ((double)Waited / Operations);

    public void Add(bool waited) => (Operations, Waited) = (Operations + 1, Waited + (waited ? 1 : 0));
}

/// <summary>How the operations were spread over the trace and over the tree. Its memory does not grow with the trace.</summary>
internal sealed class Profile(long operations)
{
    private const int MaxStretches = 60;
    private const int MinOperationsPerStretch = 20;
    private const int MaxDirectories = 50_000;
    private const int MaxDirectoriesOfAServer = 4096;

    /// <summary>The trace in order, cut into stretches with equal numbers of operations. Each has the time of its first operation.</summary>
    public (Share Share, double? Time)[] Stretches { get; } = new (Share, double?)[Math.Clamp(operations / MinOperationsPerStretch, 1, MaxStretches)];

    public DirectoryShares Directories { get; } = new(MaxDirectories);

    /// <summary>The directories of the operations that each server finished, in the second half of the trace.</summary>
    public Dictionary<uint, DirectoryShares> DirectoriesByServer { get; } = [];

    /// <paramref name="server"/> is 0 for an operation that a client's cache answered.
    public void Record(in TraceOperation operation, long index, bool waited, uint server)
    {
        ref var stretch = ref Stretches[index * Stretches.Length / operations];
        stretch.Share.Add(waited);
        stretch.Time ??= operation.Time;

        var path = operation.Path.AsSpan().TrimEnd('/');
        var directory = operation.Verb == Verb.ReadDir ? path : path[..Math.Max(path.LastIndexOf('/'), 0)];
        directory = directory.IsEmpty ? "/" : directory;
        Directories.Add(directory, waited);
        if (index >= operations / 2)
        {
            (CollectionsMarshal.GetValueRefOrAddDefault(DirectoriesByServer, server, out _) ??= new(MaxDirectoriesOfAServer)).Add(directory, waited);
        }
    }
}

/// <summary>
/// Counts operations by directory. When the table is full it forgets the colder half, so a directory that turns hot late may be undercounted.
/// </summary>
internal sealed class DirectoryShares(int capacity)
{
    private Dictionary<string, Share> _shares = [];

    public long Operations { get; private set; }

    public IReadOnlyList<KeyValuePair<string, Share>> Hottest(int count) => [.. _shares.OrderByDescending(pair => pair.Value.Operations).Take(count)];

    public void Add(ReadOnlySpan<char> directory, bool waited)
    {
        Operations++;
        _shares = _shares.Count < capacity ? _shares : Hottest(capacity / 2).ToDictionary();
        CollectionsMarshal.GetValueRefOrAddDefault(_shares.GetAlternateLookup<ReadOnlySpan<char>>(), directory, out _).Add(waited);
    }
}
