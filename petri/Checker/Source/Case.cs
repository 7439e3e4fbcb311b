namespace Bwmms.Petri;

/// <summary>
/// One run of a step or a condition, which assumes a value for each variable as it first touches it. Running it again and
/// again, and turning those assumptions like an odometer, tries every combination that makes a difference to it, once.
/// </summary>
internal sealed class Case
{
    private readonly List<(Variable Variable, int Value)> _assumed = [];
    private readonly Dictionary<Variable, string> _current = new(ReferenceEqualityComparer.Instance);

    /// <summary>The places of the assumed values, in the order in which they were needed.</summary>
    public IEnumerable<int> PlacesBefore => _assumed.Select(assumed => assumed.Variable.FirstPlace + assumed.Value);

    public IEnumerable<int> PlacesAfter => _assumed.Select(assumed => assumed.Variable.PlaceOf(_current[assumed.Variable]));

    public int Assumptions => _assumed.Count;

    public string Read(Variable variable)
    {
        if (_current.TryGetValue(variable, out string? value))
        {
            return value;
        }

        // Runs are deterministic, so this one touches the same variables as the last, up to the assumption that was turned.
        int index = _current.Count;
        if (index == _assumed.Count)
        {
            _assumed.Add((variable, 0));
        }

        return _current[variable] = variable.Values[_assumed[index].Value];
    }

    public void Write(Variable variable, string value)
    {
        // A transition must know which place to take the token from.
        Read(variable);
        _current[variable] = value;
    }

    /// <summary>False once every combination has been tried.</summary>
    public bool MoveNext()
    {
        _current.Clear();
        while (_assumed is [.., var (variable, value)])
        {
            if (value + 1 < variable.Values.Count)
            {
                _assumed[^1] = (variable, value + 1);
                return true;
            }

            _assumed.RemoveAt(_assumed.Count - 1);
        }

        return false;
    }
}
