using System.Globalization;
using System.Text.RegularExpressions;

namespace Bwmms.Petri;

/// <summary>A claim about every reachable marking: linear comparisons joined by <c>or</c>, such as <c>a + 2*b &lt;= 1 or c = 0</c>.</summary>
internal sealed partial class Invariant
{
    private readonly Comparison[] _alternatives;

    private Invariant(string name, string text, Comparison[] alternatives) => (Name, Text, _alternatives) = (name, text, alternatives);

    public string Name { get; }

    public string Text { get; }

    /// <summary>A place is named by its id or, where that is unique, by its name.</summary>
    public static Invariant Parse(string text, IReadOnlyList<Place> places, string? name = null) =>
        new(name ?? text.Trim(), text.Trim(), [.. Or().Split(text).Select(part => ParseComparison(part.Trim(), places))]);

    /// <summary>The claim that these places never all have a token at once.</summary>
    public static Invariant NeverAll(string name, IReadOnlyList<int> marked, IReadOnlyList<Place> places) => marked.Count == 0
        ? Parse("0 = 1", places, name)
        : new(name, string.Join(" or ", marked.Select(place => $"{places[place].Id} = 0")),
            [.. marked.Select(place => new Comparison([new Arc(place, 1)], 0, (Less: false, Equal: true, Greater: false)))]);

    public bool Holds(ReadOnlySpan<int> marking)
    {
        foreach (var (terms, constant, relation) in _alternatives)
        {
            long sum = constant;
            foreach (var (place, weight) in terms)
            {
                sum += (long)weight * marking[place];
            }

            if (sum < 0 ? relation.Less : sum == 0 ? relation.Equal : relation.Greater)
            {
                return true;
            }
        }

        return false;
    }

    private static Comparison ParseComparison(string text, IReadOnlyList<Place> places)
    {
        if (Relation().Split(text) is not [var left, var relation, var right])
        {
            throw new NetException($"expected one of = != < <= > >= in the invariant '{text}'");
        }

        List<(string Sign, string Term)> all = [.. Terms(left, "+", "-"), .. Terms(right, "-", "+")];
        List<Arc> terms = [];
        long constant = 0;
        foreach (var (sign, term) in all)
        {
            var match = Term().Match(term) is { Success: true } found
                ? found
                : throw new NetException($"expected N, PLACE or N*PLACE in an invariant, not '{term}'");
            int factor = int.Parse(sign + (match.Groups["factor"].Success ? match.Groups["factor"].Value : "1"), CultureInfo.InvariantCulture);
            if (match.Groups["place"].Success)
            {
                terms.Add(new Arc(Find(match.Groups["place"].Value, places), factor));
            }
            else
            {
                constant += factor;
            }
        }

        return new Comparison(
            [.. terms], constant, (relation is "<" or "<=" or "!=", relation is "=" or "==" or "<=" or ">=", relation is ">" or ">=" or "!="));
    }

    // A minus needs spaces round it, since names hold hyphens.
    private static IEnumerable<(string Sign, string Term)> Terms(string sum, string plus, string minus) =>
        sum.Split('+').SelectMany(part => part.Split(" - ").Select((term, i) => (i == 0 ? plus : minus, term.Trim())));

    private static int Find(string name, IReadOnlyList<Place> places)
    {
        var byId = places.Index().Where(place => place.Item.Id == name).ToList();
        var found = byId.Count > 0 ? byId : [.. places.Index().Where(place => place.Item.Name == name)];
        return found.Count == 1
            ? found[0].Index
            : throw new NetException($"{found.Count} places are called '{name}', and an invariant needs exactly one");
    }

    [GeneratedRegex(@"\sor\s")]
    private static partial Regex Or();

    [GeneratedRegex("(<=|>=|==|!=|=|<|>)")]
    private static partial Regex Relation();

    [GeneratedRegex(@"^((?<factor>[0-9]{1,9})(\s*\*\s*(?<place>\S+))?|(?<place>[^\s*]+))$", RegexOptions.ExplicitCapture)]
    private static partial Regex Term();

    /// <summary>Everything is moved to the left, and <paramref name="Accepts"/> says which signs of that sum satisfy it.</summary>
    private sealed record Comparison(Arc[] Terms, long Constant, (bool Less, bool Equal, bool Greater) Accepts);
}
