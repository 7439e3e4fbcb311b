namespace Bwmms.Replay;

/// <summary>What a model of the tree says of a trace's first touches, which no cache can save.</summary>
/// <param name="Inodes">How many it touches.</param>
/// <param name="Ceiling">The share of operations that touch no inode for the first time: the most that classic grants can offload.</param>
/// <param name="LateShare">The share of those in its second half that do touch one.</param>
internal sealed record Touches(long Inodes, double Ceiling, double LateShare)
{
    /// <summary>Null if it was stopped.</summary>
    public static Touches? Of(Trace trace, CancellationToken stop)
    {
        var model = new NamespaceModel(trace.Seed, notesWalks: false);
        var (operations, firstHalf) = (trace.Summary.Operations, trace.Summary.FirstHalf);
        (long index, long first, long late) = (0, 0, 0);
        foreach (var operation in trace.Operations(skimsRepeats: true))
        {
            if (stop.IsCancellationRequested)
            {
                return null;
            }

            if (!operation.IsRepeat && model.Apply(operation))
            {
                (first, late) = (first + 1, late + (index >= firstHalf ? 1 : 0));
            }

            index++;
        }

        return new Touches(model.InodesTouched, (double)(operations - first) / operations, (double)late / (operations - firstHalf));
    }
}
