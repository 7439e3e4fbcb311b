namespace Bwmms.Petri;

/// <summary>
/// Finds the enabled transitions, in order. The cases of one step are neighbours and start with the same input arcs, so an
/// arc that finds no token rules out the whole run of transitions that start alike.
/// </summary>
internal sealed class EnabledSearch
{
    // For each input arc of each transition: the next transition that does not start with the same arcs, up to and including that one.
    private readonly (Arc Arc, int SkipTo)[][] _inputs;

    public EnabledSearch(Transition[] transitions)
    {
        _inputs = new (Arc, int)[transitions.Length][];
        for (int t = transitions.Length - 1; t >= 0; t--)
        {
            int shared = t + 1 < transitions.Length ? transitions[t].Inputs.AsSpan().CommonPrefixLength(transitions[t + 1].Inputs) : 0;
            _inputs[t] = [.. transitions[t].Inputs.Select((arc, i) => (arc, i < shared ? _inputs[t + 1][i].SkipTo : t + 1))];
        }
    }

    /// <summary>The number of transitions, if none from that one on is enabled.</summary>
    public int First(ReadOnlySpan<int> marking, int from)
    {
        for (int i = 0; from < _inputs.Length && i < _inputs[from].Length;)
        {
            var (arc, skipTo) = _inputs[from][i];
            (from, i) = marking[arc.Place] < arc.Weight ? (skipTo, 0) : (from, i + 1);
        }

        return from;
    }
}
