namespace Bwmms.Petri;

/// <summary>
/// One run of a step or a condition, which assumes a value for each variable when it first reads or writes that variable.
/// <see cref="MoveNext"/> advances those assumptions like an odometer, so repeated runs try each combination that matters exactly once.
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

        // Runs are deterministic, so this run touches the same variables as the previous one, up to the assumption that changed.
        int index = _current.Count;
        if (index == _assumed.Count)
        {
            _assumed.Add((variable, 0));
        }

        return _current[variable] = variable.Values[_assumed[index].Value];
    }

    public void Write(Variable variable, string value)
    {
        // Assume the old value too, because a transition must know which place to take the token from.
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
