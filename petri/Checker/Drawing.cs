using System.Globalization;
using System.Text;

namespace Bwmms.Petri;

/// <summary>A net as a diagram: round places, square transitions. Nodes get ids of our own, so names are only ever labels.</summary>
internal static class Drawing
{
    private static readonly Head Normal = new("-->", null);
    private static readonly Head Read = new("---", "arrowhead=none");
    private static readonly Head Inhibitor = new("--o", "arrowhead=odot");

    public static string Mermaid(PetriNet net) => Lines(
    [
        "flowchart TB",
        .. net.Places.Select((place, p) => $"  p{p}([\"{Escape(Label(place), "#{0};")}\"])"),
        .. TransitionLabels(net).Select((label, t) => $"  t{t}[\"{Escape(label, "#{0};")}\"]"),
        .. Arcs(net).Select(arc => $"  {arc.From} {arc.Head.Mermaid}{(arc.Weight == 1 ? "" : $"|{arc.Weight}|")} {arc.To}"),
    ]);

    public static string Dot(PetriNet net) => Lines(
    [
        "digraph net {",
        .. net.Places.Select((place, p) => $"  p{p} [shape=ellipse, label=\"{Escape(Label(place), "&#{0};")}\"];"),
        .. TransitionLabels(net).Select((label, t) => $"  t{t} [shape=box, label=\"{Escape(label, "&#{0};")}\"];"),
        .. Arcs(net).Select(arc => $"  {arc.From} -> {arc.To}{DotAttributes(arc.Head.Dot, arc.Weight)};"),
        "}",
    ]);

    private static string Lines(string[] lines) => string.Join('\n', lines) + "\n";

    private static string Label(Place place) =>
        place.Name + place.Tokens switch { 0 => "", 1 => " ●", _ => $" ●{place.Tokens}" }
        + (place.Capacity is { } most ? $" capacity {most}" : "");

    /// <summary>Each transition's label. The lowest priority is not shown.</summary>
    private static IEnumerable<string> TransitionLabels(PetriNet net)
    {
        int lowest = net.Transitions.Select(transition => transition.Priority).DefaultIfEmpty().Min();
        return net.Transitions.Select(transition => transition.Name + (transition.Priority > lowest ? $" priority {transition.Priority}" : ""));
    }

    private static IEnumerable<(string From, string To, int Weight, Head Head)> Arcs(PetriNet net) => net.Transitions.SelectMany((transition, t) =>
        transition.Inputs.Select(arc => ($"p{arc.Place}", $"t{t}", arc.Weight, Normal))
            .Concat(transition.Reads.Select(arc => ($"p{arc.Place}", $"t{t}", arc.Weight, Read)))
            .Concat(transition.Inhibitors.Select(arc => ($"p{arc.Place}", $"t{t}", arc.Weight, Inhibitor)))
            .Concat(transition.Outputs.Select(arc => ($"t{t}", $"p{arc.Place}", arc.Weight, Normal))));

    private static string DotAttributes(string? head, int weight)
    {
        string?[] attributes = [head, weight == 1 ? null : $"label=\"{weight}\""];
        return string.Join(", ", attributes.OfType<string>()) is { Length: > 0 } list ? $" [{list}]" : "";
    }

    private static string Escape(string text, string entity)
    {
        var safe = new StringBuilder();
        foreach (var rune in text.EnumerateRunes())
        {
            bool plain = Rune.IsLetterOrDigit(rune) || rune.Value is ' ' or '_' or '-' or '.' or '●';
            _ = plain ? safe.Append(rune) : safe.AppendFormat(CultureInfo.InvariantCulture, entity, Rune.IsControl(rune) ? ' ' : rune.Value);
        }

        return safe.ToString();
    }

    /// <summary>How each format ends one kind of arc.</summary>
    private sealed record Head(string Mermaid, string? Dot);
}
