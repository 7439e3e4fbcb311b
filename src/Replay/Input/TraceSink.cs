namespace Bwmms.Replay;

/// <summary>Where a format puts what it makes of each line. The limits on paths are applied here, for every format.</summary>
internal sealed class TraceSink(string file, TraceSummary summary, Action<TraceOperation> emit)
{
    public const int MaxPathChars = 4095;
    public const int MaxPathDepth = 1024;
    private const int MaxIgnoredKinds = 256;

    public void Add(TraceOperation operation)
    {
        if ((Check(operation.Path) ?? (operation.HasTargetPath ? Check(operation.Target) : null)) is { } problem)
        {
            Malformed(operation.Line, problem);
            return;
        }

        summary.Operations++;
        emit(operation);
    }

    public void Ignore(string kind)
    {
        kind = summary.IgnoredByKind.Count < MaxIgnoredKinds || summary.IgnoredByKind.ContainsKey(kind) ? kind : "other";
        summary.IgnoredByKind[kind] = summary.IgnoredByKind.GetValueOrDefault(kind) + 1;
    }

    public void Malformed(long line, string reason)
    {
        if (++summary.Malformed <= TraceSummary.MaxExamples)
        {
            summary.MalformedExamples.Add(new MalformedLine(file, line, reason));
        }
    }

    /// <summary>Accounts for a line that no format can use, and says whether this is one.</summary>
    public bool Skips(Line line)
    {
        if (line.IsTooLong)
        {
            Malformed(line.Number, $"the line is longer than {LineReader.MaxLineBytes} bytes");
        }
        else if (string.IsNullOrWhiteSpace(line.Text))
        {
            Ignore("empty line");
        }

        return string.IsNullOrWhiteSpace(line.Text);
    }

    public TraceException Error(string cause) => new($"{file}: {cause}");

    private static string? Check(string path) =>
        path.Length > MaxPathChars ? $"a path is longer than {MaxPathChars} characters"
        : path.AsSpan().Count('/') > MaxPathDepth ? $"a path is more than {MaxPathDepth} levels deep"
        : path.Contains('\0', StringComparison.Ordinal) ? "a path holds a NUL character"
        : null;
}
