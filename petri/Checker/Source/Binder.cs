using Scope = System.Collections.Immutable.ImmutableDictionary<string, string>;

namespace Bwmms.Petri;

/// <summary>Whether a condition holds in a case, or whether statements run to their end in it.</summary>
internal delegate bool Code(Case state);

/// <summary>
/// Compiles statements and conditions into <see cref="Code"/> delegates. Loops and calls are expanded, and names are checked in every
/// branch.
/// </summary>
internal sealed class Binder(Symbols symbols)
{
    private int _depth;

    public Code Bind(Statement statement, Scope scope) => Nested(statement.At, () => statement switch
    {
        Statement.Block block => Join(needsAll: true, block.Statements.Select(inner => Bind(inner, scope))),
        Statement.When guard => Bind(guard.Condition, scope),
        Statement.Assignment assignment => Assign(assignment, scope),
        Statement.If choice => Choose(Bind(choice.Condition, scope), Bind(choice.Then, scope), Bind(choice.Else, scope)),
        Statement.For loop => Join(needsAll: true, symbols.Instances(loop.Parameters, scope).Select(inner => Bind(loop.Body, inner))),
        Statement.Call call when symbols.Call(call.At, call.Arguments, scope) is ({ Body: { } body }, var inner) => Bind(body, inner),
        _ => throw statement.At.Error($"{statement.At} is a condition; put 'when' before it"),
    });

    public Code Bind(Formula formula, Scope scope) => Nested(formula.At, () => formula switch
    {
        Formula.IsAmong among => Compare(among, scope),
        Formula.Not negation => Negate(Bind(negation.Operand, scope)),
        Formula.Junction junction => Join(junction.NeedsAll, junction.Operands.Select(operand => Bind(operand, scope))),
        Formula.Quantifier over => Join(over.NeedsAll, symbols.Instances(over.Parameters, scope).Select(inner => Bind(over.Body, inner))),
        Formula.Call call when symbols.Call(call.At, call.Arguments, scope) is ({ Condition: { } body }, var inner) => Bind(body, inner),
        _ => throw formula.At.Error($"{formula.At} has statements, and cannot be a condition"),
    });

    private static Code Negate(Code condition) => state => !condition(state);

    private static Code Choose(Code condition, Code then, Code otherwise) => state => condition(state) ? then(state) : otherwise(state);

    private static Code Join(bool needsAll, IEnumerable<Code> operands)
    {
        Code[] all = [.. operands];
        return state => needsAll ? Array.TrueForAll(all, code => code(state)) : Array.Exists(all, code => code(state));
    }

    private static NetException NotAValue(Token at, string value, Variable variable) =>
        at.Error($"'{value}' is not a value of '{variable.Name}', which has {string.Join(", ", variable.Values.Take(20))}"
            + (variable.Values.Count > 20 ? " and more" : ""));

    private Code Assign(Statement.Assignment assignment, Scope scope)
    {
        var (name, value) = (Symbols.Resolve(assignment.At, scope), Symbols.Resolve(assignment.Value, scope));
        var target = symbols.FindVariable(name) ?? throw assignment.At.Error($"no variable is called '{name}'");
        if ((symbols.FindVariable(value)?.Values ?? [value]).Except(target.Values).FirstOrDefault() is { } foreign)
        {
            throw NotAValue(assignment.Value, foreign, target);
        }

        var source = Operand(assignment.Value, value, target);
        return state =>
        {
            state.Write(target, source(state));
            return true;
        };
    }

    private Code Compare(Formula.IsAmong among, Scope scope)
    {
        string name = Symbols.Resolve(among.At, scope);
        var candidates = symbols.Expand(among.Candidates, scope);
        var left = Operand(among.At, name, beside: candidates is [var only] ? symbols.FindVariable(only) : null);
        var rights = candidates.ConvertAll(candidate => Operand(among.At, candidate, beside: symbols.FindVariable(name)));
        return state => left(state) is var value && rights.Exists(right => right(state) == value);
    }

    /// <summary>
    /// Binds a variable or a value. A value must belong to the variable that it is compared with or assigned to; otherwise a misspelling
    /// would silently make a condition false.
    /// </summary>
    private Func<Case, string> Operand(Token at, string name, Variable? beside) =>
        symbols.FindVariable(name) is { } variable ? state => state.Read(variable)
        : beside is not null && !beside.Values.Contains(name) ? throw NotAValue(at, name, beside)
        : symbols.IsValue(name) ? _ => name
        : throw at.Error($"no variable or value is called '{name}'");

    private Code Nested(Token at, Func<Code> bind)
    {
        symbols.Count(at);
        var code = ++_depth <= Parser.MaxDepth
            ? bind()
            : throw at.Error($"with its calls written out, this is nested more than {Parser.MaxDepth} deep; a def cannot call itself");
        _depth--;
        return code;
    }
}
