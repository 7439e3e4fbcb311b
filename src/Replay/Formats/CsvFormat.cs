using nietras.SeparatedValues;

namespace Bwmms.Replay;

/// <summary>The native trace: a header that names the columns, in any order and case, and then a row for each operation.</summary>
internal sealed class CsvFormat() : TraceFormat("csv")
{
    private const int MaxLinesAboveHeader = 20;

    public override void Read(IEnumerable<Line> lines, TraceSink sink)
    {
        using var rest = lines.GetEnumerator();
        var header = FindHeader(rest, sink);
        using var records = new CsvRecords(rest, header.Separator, sink);
        using var rows = Sep.New(header.Separator)
            .Reader(options => options with { HasHeader = false, DisableColCountCheck = true, Unescape = true, Trim = SepTrim.Outer })
            .From(records);
        foreach (var row in rows)
        {
            string[] cells = new string[row.ColCount];
            for (int i = 0; i < cells.Length; i++)
            {
                cells[i] = row[i].ToString();
            }

            Add(header, cells, records.TakeLineNumber(), sink);
        }
    }

    protected override bool Fits(IReadOnlyList<string> head) => head.Take(MaxLinesAboveHeader + 1).Any(text => Header.Parse(text) is not null);

    private static Header FindHeader(IEnumerator<Line> lines, TraceSink sink)
    {
        for (int above = 0; above <= MaxLinesAboveHeader && lines.MoveNext();)
        {
            if (sink.Skips(lines.Current))
            {
                continue;
            }

            var header = Header.Parse(lines.Current.Text);
            sink.Ignore(header is null ? "above the header" : "header");
            if (header is not null)
            {
                return header.Repeated is { } name ? throw sink.Error($"line {lines.Current.Number}: the header has two columns named {name}") : header;
            }

            above++;
        }

        throw sink.Error("expected a header with the columns op and path");
    }

    private static void Add(Header header, string[] cells, long line, TraceSink sink)
    {
        if (Array.TrueForAll(cells, cell => cell.Length == 0))
        {
            sink.Ignore("empty line");
        }
        else if (Cell("op").Equals("op", StringComparison.OrdinalIgnoreCase) && Cell("path").Equals("path", StringComparison.OrdinalIgnoreCase))
        {
            sink.Ignore("header");
        }
        else if (cells.Skip(header.Names.Length).Any(cell => cell.Length > 0))
        {
            sink.Malformed(line, $"{cells.Length} fields under a header of {header.Names.Length}; a value that holds the separator needs quotes");
        }
        else
        {
            NativeRecord.Add(sink, line, Cell("op"), Cell("path"), Cell("target"), Cell("client"), Cell("result"));
        }

        string Cell(string name) => Array.IndexOf(header.Names, name) is >= 0 and var column && column < cells.Length ? cells[column] : "";
    }

    private sealed record Header(char Separator, string[] Names)
    {
        public string? Repeated => Array.Find(["op", "path", "target", "client", "result"], name => Names.Count(other => other == name) > 1);

        public static Header? Parse(string text) => ",;\t|"
            .Select(separator => new Header(separator, [.. text.Split(separator).Select(name => name.Trim().Trim('"').Trim().ToLowerInvariant())]))
            .FirstOrDefault(header => header.Names.Contains("op") && header.Names.Contains("path"));
    }
}
