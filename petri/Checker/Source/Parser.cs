namespace Bwmms.Petri;

/// <summary>Reads the language that docs/net-language.md describes, by recursive descent.</summary>
internal sealed class Parser(List<Token> tokens)
{
    public const int MaxDepth = 100;

    private static readonly HashSet<string> Keywords =
        ["net", "set", "var", "def", "step", "invariant", "for", "in", "when", "if", "else", "not", "and", "or", "implies", "all", "some"];

    private int _position;
    private int _depth;

    private Token Next => tokens[_position];

    public static NetSyntax Read(Stream stream, string file) => new Parser(Lexer.Read(stream, file)).Net();

    private NetSyntax Net()
    {
        Expect("net");
        return new NetSyntax(Word("the net's name"), Text("its title"), Until("", () => Declaration(isTopLevel: true)));
    }

    private Declaration Declaration(bool isTopLevel)
    {
        var keyword = Next;
        return Accept("var") ? new Declaration.Variable(Name("a variable's name"), Values(":"))
            : Accept("step") ? new Declaration.Step(Name("a step's name"), Block())
            : Accept("invariant") ? new Declaration.Claim(keyword, Text("the invariant's name"), FormulaAfter(":"))
            : Accept("for") ? new Declaration.For(keyword, Parameters(), Braces(() => Declaration(isTopLevel: false)))
            : !isTopLevel ? throw Unexpected("var, step, invariant, for or '}'")
            : Accept("set") ? new Declaration.Set(Word("a set's name"), Values("="))
            : Accept("def") ? Definition()
            : throw Unexpected("set, var, def, step, invariant or for");
    }

    private Declaration.Definition Definition()
    {
        var name = Word("a definition's name");
        var parameters = Parentheses(() => Word("a parameter"));
        return Accept("=") ? new(name, parameters, Formula(), null) : new(name, parameters, null, Block());
    }

    private Statement.Block Block() => new(Next, Braces(Statement));

    private Statement Statement()
    {
        var first = Next;
        if (Accept("if"))
        {
            var (condition, then) = (Formula(), Block());
            var otherwise = !Accept("else") ? new Statement.Block(first, []) : Next.Text == "if" ? Nested(Statement) : Block();
            return new Statement.If(first, condition, then, otherwise);
        }

        if (Accept("when"))
        {
            return new Statement.When(first, Formula());
        }

        if (Accept("for"))
        {
            return new Statement.For(first, Parameters(), Block());
        }

        Name("when, if, for, an assignment, a call or '}'");
        return Accept(":=") ? new Statement.Assignment(first, Value())
            : Next.Text == "(" ? new Statement.Call(first, Parentheses(Value))
            : throw Unexpected($"':=' or '(' after {first}");
    }

    private Formula FormulaAfter(string symbol)
    {
        Expect(symbol);
        return Formula();
    }

    private Formula Formula()
    {
        var left = Junction("or", () => Junction("and", () => Nested(Operand)));
        return Accept("implies") ? new Formula.Junction(left.At, NeedsAll: false, [new Formula.Not(left.At, left), Nested(Formula)]) : left;
    }

    private Formula Junction(string word, Func<Formula> operand)
    {
        var operands = Separated(word, operand);
        return operands is [var only] ? only : new Formula.Junction(operands[0].At, NeedsAll: word == "and", operands);
    }

    private Formula Operand()
    {
        var first = Next;
        if (Accept("not"))
        {
            return new Formula.Not(first, Nested(Operand));
        }

        if (Accept("all") || Accept("some"))
        {
            return new Formula.Quantifier(first, NeedsAll: first.Text == "all", Parameters(), FormulaAfter(":"));
        }

        if (Accept("("))
        {
            var inner = Formula();
            Expect(")");
            return inner;
        }

        Name("a condition");
        return Accept("=") ? new Formula.IsAmong(first, [Value()])
            : Accept("!=") ? new Formula.Not(first, new Formula.IsAmong(first, [Value()]))
            : Accept("in") ? new Formula.IsAmong(first, Choices())
            : Next.Text == "(" ? new Formula.Call(first, Parentheses(Value))
            : throw Unexpected($"'=', '!=', 'in' or '(' after {first}");
    }

    private List<Parameter> Parameters() => Separated(",", () =>
    {
        var name = Word("a parameter");
        Expect("in");
        return new Parameter(name, Choices());
    });

    private List<Token> Choices() => Next.Text == "(" ? Parentheses(Value) : [Name("a set, or values in parentheses")];

    private List<Token> Values(string after)
    {
        Expect(after);
        return Separated(",", Value);
    }

    private Token Value() => Name("a value");

    private Token Word(string what) => Next.Text.Contains('.') ? throw Unexpected($"{what}, which has no dots") : Name(what);

    private Token Name(string what) =>
        Next.Text is [var first, ..] && (char.IsAsciiLetterOrDigit(first) || first == '_') && !Keywords.Contains(Next.Text)
            ? tokens[_position++]
            : throw Unexpected(what);

    private string Text(string what) => Next.Text is ['"', _, .., '"'] ? tokens[_position++].Text[1..^1] : throw Unexpected($"{what} in quotes");

    private List<T> Parentheses<T>(Func<T> item)
    {
        Expect("(");
        var items = Next.Text == ")" ? [] : Separated(",", item);
        Expect(")");
        return items;
    }

    private List<T> Braces<T>(Func<T> item)
    {
        var opening = Next;
        Expect("{");
        return Until("}", () => Next.Text == "" ? throw opening.Error("this '{' is never closed") : Nested(item));
    }

    private List<T> Until<T>(string end, Func<T> item)
    {
        List<T> items = [];
        while (!Accept(end))
        {
            items.Add(item());
        }

        return items;
    }

    private List<T> Separated<T>(string separator, Func<T> item)
    {
        List<T> items = [item()];
        while (Accept(separator))
        {
            items.Add(item());
        }

        return items;
    }

    private T Nested<T>(Func<T> parse)
    {
        var parsed = ++_depth <= MaxDepth ? parse() : throw Next.Error($"this is nested more than {MaxDepth} deep");
        _depth--;
        return parsed;
    }

    private bool Accept(string text)
    {
        bool isNext = Next.Text == text;
        _position += isNext ? 1 : 0;
        return isNext;
    }

    private void Expect(string text)
    {
        if (!Accept(text))
        {
            throw Unexpected($"'{text}'");
        }
    }

    private NetException Unexpected(string expected) => Next.Error($"expected {expected}, not {Next}");
}
