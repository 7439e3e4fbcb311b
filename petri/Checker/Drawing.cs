using System.Globalization;
using System.Text;

namespace Bwmms.Petri;

/// <summary>A net as a diagram: round places, square transitions. Nodes get ids of our own, so names are only ever labels.</summary>
internal static class Drawing
{
    public static string Mermaid(PetriNet net) => Lines(
    [
        "flowchart TB",
        .. net.Places.Select((place, p) => $"  p{p}([\"{Escape(Label(place), "#{0};")}\"])"),
        .. net.Transitions.Select((transition, t) => $"  t{t}[\"{Escape(transition.Name, "#{0};")}\"]"),
        .. Arcs(net).Select(arc => $"  {arc.From} -->{(arc.Weight == 1 ? "" : $"|{arc.Weight}|")} {arc.To}"),
    ]);

    public static string Dot(PetriNet net) => Lines(
    [
        "digraph net {",
        .. net.Places.Select((place, p) => $"  p{p} [shape=ellipse, label=\"{Escape(Label(place), "&#{0};")}\"];"),
        .. net.Transitions.Select((transition, t) => $"  t{t} [shape=box, label=\"{Escape(transition.Name, "&#{0};")}\"];"),
        .. Arcs(net).Select(arc => $"  {arc.From} -> {arc.To}{(arc.Weight == 1 ? "" : $" [label=\"{arc.Weight}\"]")};"),
        "}",
    ]);

    private static string Lines(string[] lines) => string.Join('\n', lines) + "\n";

    private static string Label(Place place) => place.Tokens switch { 0 => place.Name, 1 => $"{place.Name} ●", _ => $"{place.Name} ●{place.Tokens}" };

    private static IEnumerable<(string From, string To, int Weight)> Arcs(PetriNet net) => net.Transitions.SelectMany((transition, t) =>
        transition.Inputs.Select(arc => ($"p{arc.Place}", $"t{t}", arc.Weight))
            .Concat(transition.Outputs.Select(arc => ($"t{t}", $"p{arc.Place}", arc.Weight))));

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
}
