using Bwmms.Petri;

namespace Bwmms.Verification;

/// <summary>A net that was built from a source, indexed by the names of its steps. No place has two tokens, so a marking is a set of bits.</summary>
internal sealed class NetSteps
{
    private const int MaxPlaces = 128;

    private readonly PetriNet _net;
    private readonly Dictionary<string, int> _places;
    private readonly Dictionary<string, (UInt128 Inputs, UInt128 Outputs)[]> _cases;

    private NetSteps(string name)
    {
        (Name, _net) = (name, PetriNet.ReadEmbedded($"{name}.pnml"));
        ArgumentOutOfRangeException.ThrowIfGreaterThan(_net.Places.Count, MaxPlaces);
        _places = _net.Places.Index().ToDictionary(place => place.Item.Name, place => place.Index);
        _cases = _net.Transitions.GroupBy(transition => transition.Name.Split('#')[0])
            .ToDictionary(step => step.Key, step => step.Select(transition => (Bits(transition.Inputs), Bits(transition.Outputs))).ToArray());
        Start = Bits(_net.Places.Index().Where(place => place.Item.Tokens > 0).Select(place => new Arc(place.Index, 1)));
    }

    public static NetSteps Cluster { get; } = new("cluster");

    public static NetSteps Locks { get; } = new("locks");

    public string Name { get; }

    public UInt128 Start { get; }

    public IEnumerable<string> Steps => _cases.Keys;

    public bool Has(UInt128 marking, string place) => ((marking >> _places[place]) & 1) != 0;

    /// <summary>The marking after a step, or null if the net has no such step enabled. The cases of one step exclude each other.</summary>
    public UInt128? After(UInt128 marking, string step)
    {
        foreach (var (inputs, outputs) in _cases.GetValueOrDefault(step, []))
        {
            if ((marking & inputs) == inputs)
            {
                return (marking & ~inputs) | outputs;
            }
        }

        return null;
    }

    /// <summary>The places with a token, but for those that say only "none".</summary>
    public string Describe(UInt128 marking) => string.Join(", ", _net.Places.Select(place => place.Name)
        .Where(place => Has(marking, place) && place.Split('.') is not ([_, "none"] or [_, _, "none"])));

    private static UInt128 Bits(IEnumerable<Arc> arcs) => arcs.Aggregate(UInt128.Zero, (bits, arc) => bits | (UInt128.One << arc.Place));
}
