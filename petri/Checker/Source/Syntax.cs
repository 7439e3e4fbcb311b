namespace Bwmms.Petri;

/// <summary>A word, a symbol or a text in its quotes. The empty token ends the file.</summary>
internal readonly record struct Token(string Text, string File, int Line)
{
    public NetException Error(string cause) => new($"{File}:{Line}: {cause}");

    public override string ToString() => Text.Length == 0 ? "the end of the file" : $"'{Text[..Math.Min(Text.Length, 40)]}'";
}

/// <summary>A net's source as it was written, before any name has been looked up.</summary>
internal sealed record NetSyntax(Token Name, string Title, IReadOnlyList<Declaration> Declarations);

/// <summary>The <c>s in Server</c> of a <c>for</c>, <c>all</c> or <c>some</c>.</summary>
internal sealed record Parameter(Token Name, IReadOnlyList<Token> Values);

internal abstract record Declaration(Token At)
{
    public sealed record Set(Token At, IReadOnlyList<Token> Values) : Declaration(At);

    public sealed record Variable(Token At, IReadOnlyList<Token> Values) : Declaration(At);

    public sealed record Definition(Token At, IReadOnlyList<Token> Parameters, Formula? Condition, Statement? Body) : Declaration(At);

    public sealed record Step(Token At, Statement Body) : Declaration(At);

    public sealed record Claim(Token At, string Name, Formula Condition) : Declaration(At);

    public sealed record For(Token At, IReadOnlyList<Parameter> Parameters, IReadOnlyList<Declaration> Body) : Declaration(At);
}

internal abstract record Statement(Token At)
{
    public sealed record Block(Token At, IReadOnlyList<Statement> Statements) : Statement(At);

    public sealed record When(Token At, Formula Condition) : Statement(At);

    public sealed record Assignment(Token At, Token Value) : Statement(At);

    public sealed record If(Token At, Formula Condition, Statement Then, Statement Else) : Statement(At);

    public sealed record For(Token At, IReadOnlyList<Parameter> Parameters, Statement Body) : Statement(At);

    public sealed record Call(Token At, IReadOnlyList<Token> Arguments) : Statement(At);
}

internal abstract record Formula(Token At)
{
    /// <summary>Both <c>=</c> and <c>in</c>.</summary>
    public sealed record IsAmong(Token At, IReadOnlyList<Token> Candidates) : Formula(At);

    public sealed record Not(Token At, Formula Operand) : Formula(At);

    /// <summary><c>and</c> if it needs all its operands, and otherwise <c>or</c>.</summary>
    public sealed record Junction(Token At, bool NeedsAll, IReadOnlyList<Formula> Operands) : Formula(At);

    public sealed record Quantifier(Token At, bool NeedsAll, IReadOnlyList<Parameter> Parameters, Formula Body) : Formula(At);

    public sealed record Call(Token At, IReadOnlyList<Token> Arguments) : Formula(At);
}
