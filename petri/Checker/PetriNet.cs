namespace Bwmms.Petri;

/// <summary><paramref name="Refines"/> names the place of a coarser net that this one is a part of.</summary>
internal sealed record Place(string Id, string Name, int Tokens, string? Refines = null)
{
    /// <summary>The most tokens that a firing may leave here, if there is a limit.</summary>
    public int? Capacity { get; init; }
}

internal readonly record struct Arc(int Place, int Weight);

internal sealed record Transition(string Id, string Name, Arc[] Inputs, Arc[] Outputs)
{
    /// <summary>Each needs its weight in tokens, and takes none.</summary>
    public Arc[] Reads { get; init; } = [];

    /// <summary>Each disables the transition while its place has that many tokens or more.</summary>
    public Arc[] Inhibitors { get; init; } = [];

    /// <summary>A transition cannot fire while one of a higher priority can.</summary>
    public int Priority { get; init; }

    /// <summary>What a firing does to each place whose count it changes.</summary>
    public Arc[] Effect() =>
    [
        .. Outputs.Concat(Inputs.Select(arc => arc with { Weight = -arc.Weight }))
            .GroupBy(arc => arc.Place, (place, arcs) => new Arc(place, arcs.Sum(arc => arc.Weight)))
            .Where(arc => arc.Weight != 0),
    ];
}

/// <summary>A place/transition net, with its pages flattened.</summary>
internal sealed record PetriNet(string Name, IReadOnlyList<Place> Places, IReadOnlyList<Transition> Transitions)
{
    public IReadOnlyList<Invariant> Invariants { get; init; } = [];

    /// <summary>What its file says that was left out, such as delays. Each is one line, with its place in the file.</summary>
    public IReadOnlyList<string> Notes { get; init; } = [];

    /// <summary>The net of an MDT entry's life, which running servers are checked against.</summary>
    public static PetriNet Lifecycle => field ??= ReadEmbedded("lifecycle.pnml");

    public static PetriNet ReadEmbedded(string name)
    {
        using var stream = typeof(PetriNet).Assembly.GetManifestResourceStream(name)!;
        return PnmlReader.Read(stream, name);
    }
}

/// <summary>A net or an invariant cannot be read. The message is one line that names the cause.</summary>
internal sealed class NetException(string message) : Exception(message);
