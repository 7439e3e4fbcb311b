using Scope = System.Collections.Immutable.ImmutableDictionary<string, string>;

namespace Bwmms.Petri;

/// <summary>
/// What a source declares, and what its names stand for. A name's parts are between its dots: a part that is a parameter
/// stands for that parameter's value, and in a list, a part that is a set stands for each of its members in turn.
/// </summary>
internal sealed class Symbols
{
    public const int MaxNameLength = 200;
    public const int MaxValues = 1000;
    public const int MaxTerms = 100_000;

    private readonly Dictionary<string, List<string>> _sets = [];
    private readonly Dictionary<string, Variable> _variables = [];
    private readonly Dictionary<string, Declaration.Definition> _definitions = [];
    private readonly HashSet<string> _values = [];
    private readonly HashSet<string> _placeNames = [];
    private int _terms;

    public List<Place> Places { get; } = [];

    public static string Resolve(Token name, Scope scope) =>
        Bounded(name, string.Join('.', name.Text.Split('.').Select(part => scope.GetValueOrDefault(part, part))));

    public void Declare(Declaration.Set set) =>
        _sets.Add(_values.Contains(set.At.Text) ? throw set.At.Error($"{set.At} is a value already") : Unused(set.At, set.At.Text),
            DeclareValues(set.Values, Scope.Empty));

    public void Declare(Declaration.Definition definition) => _definitions.Add(Unused(definition.At, definition.At.Text), definition);

    public void Declare(Declaration.Variable declared, Scope scope)
    {
        string name = Unused(declared.At, Resolve(declared.At, scope));
        var variable = _variables[name] = new Variable(name, DeclareValues(declared.Values, scope), Places.Count);
        if (_values.Contains(name) || !char.IsAsciiLetter(name[0]))
        {
            throw declared.At.Error(
                _values.Contains(name) ? $"'{name}' is a value, and cannot be a variable too" : $"the variable '{name}' must start with a letter");
        }

        foreach (string place in variable.Values.Select(value => $"{name}.{value}"))
        {
            Places.Add(_placeNames.Add(place)
                ? new Place(place, place, Tokens: Places.Count == variable.FirstPlace ? 1 : 0)
                : throw declared.At.Error($"two places would be called '{place}'"));
        }
    }

    public Variable? FindVariable(string name) => _variables.GetValueOrDefault(name);

    public bool IsValue(string name) => _values.Contains(name);

    /// <summary>The definition, and the scope in which its parameters stand for the arguments.</summary>
    public (Declaration.Definition Definition, Scope Scope) Call(Token name, IReadOnlyList<Token> arguments, Scope scope)
    {
        var definition = _definitions.GetValueOrDefault(name.Text) ?? throw name.Error($"no def is called {name}");
        return definition.Parameters.Count == arguments.Count
            ? (definition, definition.Parameters.Zip(arguments).Aggregate(
                Scope.Empty, (inner, pair) => inner.Add(FreeParameter(pair.First, inner), Resolve(pair.Second, scope))))
            : throw name.Error($"{name} takes {definition.Parameters.Count} arguments, not {arguments.Count}");
    }

    /// <summary>One scope for each combination of the parameters' values.</summary>
    public List<Scope> Instances(IReadOnlyList<Parameter> parameters, Scope scope)
    {
        List<Scope> scopes = [scope];
        foreach (var (name, values) in parameters)
        {
            scopes = [.. scopes.SelectMany(outer => Expand(values, outer).Select(value => outer.Add(FreeParameter(name, outer),
                IsValue(value) ? value : throw name.Error($"no set or value is called '{value}'"))))];
        }

        return scopes;
    }

    public List<string> Expand(IReadOnlyList<Token> list, Scope scope)
    {
        List<string> all = [];
        foreach (var item in list)
        {
            List<string> names = [""];
            foreach (string part in Resolve(item, scope).Split('.'))
            {
                var members = _sets.GetValueOrDefault(part) ?? [part];
                names = all.Count + (names.Count * members.Count) <= MaxValues
                    ? [.. names.SelectMany(start => members.Select(member => Bounded(item, start == "" ? member : $"{start}.{member}")))]
                    : throw item.Error($"this list has more than the limit of {MaxValues:N0} values");
            }

            Count(item, names.Count);
            all.AddRange(names);
        }

        return all;
    }

    /// <summary>Loops and calls multiply, so a short source can stand for more than would fit in memory.</summary>
    public void Count(Token at, int terms = 1)
    {
        if ((_terms += terms) > MaxTerms)
        {
            throw at.Error($"with its loops and calls written out, the source has more than the limit of {MaxTerms:N0} terms");
        }
    }

    private static string Bounded(Token at, string name) =>
        name.Length <= MaxNameLength ? name : throw at.Error($"{at} makes a name of more than the limit of {MaxNameLength} characters");

    private List<string> DeclareValues(IReadOnlyList<Token> list, Scope scope)
    {
        var values = Expand(list, scope);
        foreach (var (value, count) in values.CountBy(value => value))
        {
            _values.Add(count > 1 ? throw list[0].Error($"the value '{value}' is listed twice")
                : _variables.ContainsKey(value) ? throw list[0].Error($"'{value}' is a variable, and cannot be a value too")
                : value);
        }

        return values;
    }

    private string Unused(Token at, string name) =>
        _sets.ContainsKey(name) || _variables.ContainsKey(name) || _definitions.ContainsKey(name)
            ? throw at.Error($"'{name}' is declared twice")
            : name;

    private string FreeParameter(Token name, Scope scope) =>
        scope.ContainsKey(name.Text) || IsValue(name.Text) || _sets.ContainsKey(name.Text) || _variables.ContainsKey(name.Text)
            ? throw name.Error($"the parameter {name} would hide something else of that name")
            : name.Text;
}
