namespace Bwmms.Replay;

internal abstract class TraceFormat(string name)
{
    /// <summary>From the most particular to the least, since the first that fits is taken.</summary>
    public static IReadOnlyList<TraceFormat> All { get; } =
        [new CsvFormat(), new JsonLinesFormat(), new StraceFormat(), new HdfsFormat(), new DbenchFormat(), new KeysFormat()];

    public static string Names => string.Join(", ", All.Select(format => format.Name));

    public string Name => name;

    public static TraceFormat? Recognise(IEnumerable<Line> head)
    {
        List<string> texts = [.. head.Select(line => line.Text).Where(text => !string.IsNullOrWhiteSpace(text))];
        return All.FirstOrDefault(format => format.Fits(texts));
    }

    public virtual void Read(IReadOnlyList<TraceFile> files, TraceSink sink) =>
        RotationOrder.Sort(files, this, sink.Summary).ForEach(file => Read(file.Lines(sink.Summary), sink));

    /// <summary>The time of the first operation in the first lines of a file, if it has one.</summary>
    public virtual double? FirstTime(IEnumerable<Line> head)
    {
        double? first = null;
        Read(head, TraceSink.Scratch(this, operation => first ??= operation.Time));
        return first;
    }

    protected abstract void Read(IEnumerable<Line> lines, TraceSink sink);

    /// <param name="head">The first lines of a file, less the empty ones.</param>
    protected abstract bool Fits(IReadOnlyList<string> head);
}
