using System.Buffers;
using System.Globalization;

namespace Bwmms.Replay;

/// <summary>Writes a native trace that is also safe to open in a spreadsheet.</summary>
internal static class NativeCsvWriter
{
    private static readonly SearchValues<char> NeedQuotes = SearchValues.Create(",;\t\"\r\n");

    /// <param name="output">Gets a header, and a row for each operation.</param>
    /// <param name="operations">In order.</param>
    /// <param name="toScreen">Control characters are then spelled out, and do not read back as they were.</param>
    /// <param name="stop">Ends it early.</param>
    public static void Write(TextWriter output, IEnumerable<TraceOperation> operations, bool toScreen, CancellationToken stop)
    {
        output.Write(string.Join(',', NativeRecord.Fields) + "\n");
        foreach (var row in operations)
        {
            stop.ThrowIfCancellationRequested();
            string time = row.Time is { } seconds ? Math.Round(seconds, 6).ToString("0.######", CultureInfo.InvariantCulture) : "";
            string line = $"{TraceOperation.NameOf(row.Verb)},{Cell(row.Path)},{Cell(row.Target)},{time},{Cell(row.Client)},{row.Result}";
            output.Write((toScreen ? SafeText.Escape(line) : line) + "\n");
        }
    }

    /// <summary>Takes off the apostrophe that keeps a spreadsheet from running a cell.</summary>
    public static string Unguard(string cell) => cell.StartsWith('\'') && LooksLikeAFormula(cell) ? cell[1..] : cell;

    private static bool LooksLikeAFormula(string text) =>
        text.AsSpan().TrimStart('\'').TrimStart(' ') is ['=' or '+' or '-' or '@' or '\t' or '\r', ..];

    // Other separators are quoted too, since a spreadsheet that splits on one would start a cell after it.
    private static string Cell(string text)
    {
        text = LooksLikeAFormula(text) ? "'" + text : text;
        return text.AsSpan().ContainsAny(NeedQuotes) || text.AsSpan().Trim().Length < text.Length
            ? $"\"{text.Replace("\"", "\"\"", StringComparison.Ordinal)}\""
            : text;
    }
}
