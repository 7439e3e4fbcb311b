using System.Runtime.InteropServices;

namespace Bwmms.Replay;

/// <summary>A stretch of a trace, or a directory: its operations, and how many of them waited for the balancer.</summary>
internal record struct Share(long Operations, long Waited)
{
    public readonly double Offload => Operations == 0 ? 0 : 1 - ((double)Waited / Operations);

    public void Add(bool waited) => (Operations, Waited) = (Operations + 1, Waited + (waited ? 1 : 0));
}

/// <summary>Where in the trace and in the tree the operations fell. Its size does not depend on the trace's.</summary>
internal sealed class Profile(long operations)
{
    private const int MaxStretches = 60;
    private const int MinOperationsPerStretch = 20;
    private const int MaxDirectories = 50_000;
    private const int MaxDirectoriesOfAServer = 4096;

    /// <summary>Equal numbers of operations, in the trace's order, each with the time of its first.</summary>
    public (Share Share, double? Time)[] Stretches { get; } = new (Share, double?)[Math.Clamp(operations / MinOperationsPerStretch, 1, MaxStretches)];

    public DirectoryShares Directories { get; } = new(MaxDirectories);

    /// <summary>Of the second half of the trace, by the server that finished the operation.</summary>
    public Dictionary<uint, DirectoryShares> DirectoriesByServer { get; } = [];

    /// <summary><paramref name="server"/> is 0 for what a client's cache answered.</summary>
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

/// <summary>Operations by directory. When it is full it forgets the colder half, so a directory that turns hot late may be undercounted.</summary>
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
