namespace Bwmms.Petri;

/// <summary>A variable of a source is one place for each of its values, and one token among them. It starts with its first value.</summary>
internal sealed record Variable(string Name, List<string> Values, int FirstPlace)
{
    public int PlaceOf(string value) => FirstPlace + Values.IndexOf(value);
}
