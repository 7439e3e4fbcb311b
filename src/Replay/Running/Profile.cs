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

    private Dictionary<string, Share> _directories = [];

    /// <summary>Equal numbers of operations, in the trace's order, each with the time of its first.</summary>
    public (Share Share, double? Time)[] Stretches { get; } = new (Share, double?)[Math.Clamp(operations / MinOperationsPerStretch, 1, MaxStretches)];

    public IEnumerable<KeyValuePair<string, Share>> HottestDirectories => _directories.OrderByDescending(pair => pair.Value.Operations);

    public void Record(in TraceOperation operation, long index, bool waited)
    {
        ref var stretch = ref Stretches[index * Stretches.Length / operations];
        stretch.Share.Add(waited);
        stretch.Time ??= operation.Time;

        // The cold half is forgotten, so a directory that turns hot late may be undercounted.
        _directories = _directories.Count < MaxDirectories ? _directories : HottestDirectories.Take(MaxDirectories / 2).ToDictionary();
        var path = operation.Path.AsSpan().TrimEnd('/');
        var directory = operation.Verb == Verb.ReadDir ? path : path[..Math.Max(path.LastIndexOf('/'), 0)];
        System.Runtime.InteropServices.CollectionsMarshal
            .GetValueRefOrAddDefault(_directories.GetAlternateLookup<ReadOnlySpan<char>>(), directory.IsEmpty ? "/" : directory, out _).Add(waited);
    }
}
