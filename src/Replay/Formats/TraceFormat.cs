namespace Bwmms.Replay;

internal abstract class TraceFormat(string name)
{
    /// <summary>From the most particular to the least, since the first that fits is taken.</summary>
    public static IReadOnlyList<TraceFormat> All { get; } = [new CsvFormat(), new HdfsFormat(), new KeysFormat()];

    public static string Names => string.Join(", ", All.Select(format => format.Name));

    public string Name => name;

    public static TraceFormat? Recognise(IReadOnlyList<Line> head)
    {
        List<string> texts = [.. head.Select(line => line.Text).Where(text => !string.IsNullOrWhiteSpace(text))];
        return All.FirstOrDefault(format => format.Fits(texts));
    }

    public abstract void Read(IEnumerable<Line> lines, TraceSink sink);

    /// <param name="head">The first lines of a file, less the empty ones.</param>
    protected abstract bool Fits(IReadOnlyList<string> head);
}
