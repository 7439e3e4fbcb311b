using System.Text;
using Scope = System.Collections.Immutable.ImmutableDictionary<string, string>;

namespace Bwmms.Petri;

/// <summary>
/// Unfolds a source into a place/transition net. A step becomes one transition for each <see cref="Case"/> in which it runs
/// to its end, and an invariant becomes one claim for each case in which it is false.
/// </summary>
internal sealed class Compiler
{
    public const int MaxAssumptions = 2_000_000;

    private readonly Symbols _symbols = new();
    private readonly Binder _binder;
    private readonly CancellationToken _cancellationToken;
    private readonly OrderedDictionary<string, List<Transition>> _steps = [];
    private readonly List<Invariant> _invariants = [];

    // Over all the turns of its loops, since a guard on the parameters may well rule out some of them.
    private readonly Dictionary<Token, int> _casesOfStep = [];
    private int _assumptions;

    private Compiler(CancellationToken cancellationToken) => (_binder, _cancellationToken) = (new Binder(_symbols), cancellationToken);

    /// <summary>The net with every case of every step, whether or not a reachable marking enables it.</summary>
    public static PetriNet Unfold(NetSyntax source, CancellationToken cancellationToken = default)
    {
        var compiler = new Compiler(cancellationToken);
        compiler.Walk(source.Declarations, Scope.Empty, compiler.Declare);
        compiler.Walk(source.Declarations, Scope.Empty, compiler.Unfold);
        if (compiler._casesOfStep.Where(step => step.Value == 0).ToList() is [var impossible, ..])
        {
            throw impossible.Key.Error($"no values of the variables pass the guards of {impossible.Key}");
        }

        return new PetriNet(source.Title, compiler._symbols.Places, [.. compiler._steps.Values.SelectMany(cases => cases)])
        {
            Invariants = compiler._invariants,
        };
    }

    public static string ToPnml(NetSyntax source, CancellationToken cancellationToken = default)
    {
        string pnml = PnmlWriter.Write(WithoutDeadCases(Unfold(source, cancellationToken), cancellationToken), source.Name.Text);
        return Encoding.UTF8.GetByteCount(pnml) <= PnmlFile.MaxBytes
            ? pnml
            : throw source.Name.Error($"the net's PNML would be larger than the limit of {PnmlFile.MaxBytes >> 20} MiB");
    }

    /// <summary>
    /// Removes the cases that can never fire, which is most of them, and changes no behaviour. A step that never fires keeps all its
    /// cases, so that a check reports it. If the net fails its check, the search has seen only part of it, so nothing is removed.
    /// </summary>
    private static PetriNet WithoutDeadCases(PetriNet net, CancellationToken cancellationToken)
    {
        var dead = Explorer.Check(net, cancellationToken: cancellationToken).DeadTransitions?.ToHashSet() ?? [];
        var steps = net.Transitions.GroupBy(transition => transition.Name.Split('#')[0]);
        return net with
        {
            Transitions = [.. steps.SelectMany(cases => cases.All(IsDead) ? cases : cases.Where(transition => !IsDead(transition)))],
        };

        bool IsDead(Transition transition) => dead.Contains(transition.Name);
    }

    private static Arc[] Arcs(IEnumerable<int> places) => [.. places.Select(place => new Arc(place, 1))];

    private void Walk(IReadOnlyList<Declaration> declarations, Scope scope, Action<Declaration, Scope> visit)
    {
        foreach (var declaration in declarations)
        {
            _symbols.Count(declaration.At);
            if (declaration is Declaration.For loop)
            {
                _symbols.Instances(loop.Parameters, scope).ForEach(inner => Walk(loop.Body, inner, visit));
            }
            else
            {
                visit(declaration, scope);
            }
        }
    }

    private void Declare(Declaration declaration, Scope scope)
    {
        switch (declaration)
        {
            case Declaration.Set set:
                _symbols.Declare(set);
                break;
            case Declaration.Variable variable:
                _symbols.Declare(variable, scope);
                break;
            case Declaration.Definition definition:
                _symbols.Declare(definition);
                break;
        }
    }

    private void Unfold(Declaration declaration, Scope scope)
    {
        if (declaration is Declaration.Claim claim)
        {
            _invariants.AddRange(Cases(claim.At, _binder.Bind(claim.Condition, scope), outcome: false)
                .Select(state => Invariant.NeverAll(claim.Name, [.. state.PlacesBefore], _symbols.Places)));
        }
        else if (declaration is Declaration.Step step)
        {
            string name = Symbols.Resolve(step.At, scope);
            var cases = Cases(step.At, _binder.Bind(step.Body, scope), outcome: true)
                .Select(state => (Inputs: Arcs(state.PlacesBefore), Outputs: Arcs(state.PlacesAfter))).ToList();
            var transitions = cases.Select((arcs, i) =>
                new Transition($"t{_steps.Count + 1}-{i + 1}", cases.Count == 1 ? name : $"{name}#{i + 1}", arcs.Inputs, arcs.Outputs));
            _casesOfStep[step.At] = _casesOfStep.GetValueOrDefault(step.At) + cases.Count;
            if (!_steps.TryAdd(name, [.. transitions]))
            {
                throw step.At.Error($"two steps are called '{name}'; in a loop, make each parameter a part of the name");
            }
        }
    }

    /// <summary>Each case must be used before the next is asked for.</summary>
    private IEnumerable<Case> Cases(Token at, Code code, bool outcome)
    {
        var state = new Case();
        do
        {
            _cancellationToken.ThrowIfCancellationRequested();
            bool isWanted = code(state) == outcome;
            if ((_assumptions += state.Assumptions) > MaxAssumptions)
            {
                throw at.Error($"the cases so far have more than the limit of {MaxAssumptions:N0} values; touch fewer variables at once");
            }

            if (isWanted)
            {
                yield return state;
            }
        }
        while (state.MoveNext());
    }
}
