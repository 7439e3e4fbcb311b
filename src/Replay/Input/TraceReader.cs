namespace Bwmms.Replay;

internal sealed record TraceSettings
{
    /// <summary>Null to recognise it.</summary>
    public TraceFormat? Format { get; init; }

    /// <summary>Stop at the first malformed line.</summary>
    public bool Strict { get; init; }

    /// <summary>Where the first process of an strace log started; null to work it out.</summary>
    public string? WorkingDirectory { get; init; }

    /// <summary>The file that lists the real namespace, if there is one.</summary>
    public string? Listing { get; init; }

    public Func<Stream> StandardInput { get; init; } = Console.OpenStandardInput;

    public ProgressListener Progress { get; init; } = (_, _, _) => { };
}

/// <summary>Finds the files of a trace, recognises their format, and streams their operations.</summary>
internal static class TraceReader
{
    public const int LinesToRecognise = 1000;
    private const string GiveItAsAListing = "give it to replay's --namespace, beside a trace of operations";

    /// <exception cref="TraceException">A file cannot be read, or is not a trace.</exception>
    public static TraceSummary Read(IReadOnlyList<string> paths, TraceSettings settings, Action<TraceOperation> emit)
    {
        using var files = new TraceFiles();
        foreach (string path in paths)
        {
            files.Add(path, settings.StandardInput);
        }

        string name = files.All is [var only] ? only.Name : paths[0] + (paths.Count > 1 ? $" and {paths.Count - 1} more" : "");
        var found = files.All.Where(HasText)
            .Select(file => (File: file, Format: TraceFormat.Recognise(file.Lines().Take(LinesToRecognise)))).ToList();
        var summary = new TraceSummary(name, settings.Format ?? Choose(name, found));
        if (settings.Format is null && summary.Format is KeysFormat && ListingFormat.LooksLikeFind(found[0].File))
        {
            summary.Note("listing", $"{name} was read as a list of ids. If it lists a namespace, {GiveItAsAListing}");
        }

        if (settings.Format is null && found.Find(
            pair => !pair.File.WasFound && pair.Format is not (null or KeysFormat) && pair.Format != summary.Format) is ({ } odd, var its))
        {
            throw new TraceException($"{odd.Name}: it is {its!.Name}, and the other files are {summary.Format.Name}");
        }

        var strangers = found.FindAll(pair => pair.File.WasFound && pair.Format != summary.Format);
        if (strangers.Count > 0 && strangers.Count < found.Count)
        {
            summary.Note("strangers",
                $"passed over, as not {summary.Format.Name}: {strangers[0].File.Name}{(strangers.Count > 1 ? $" and {strangers.Count - 1} more" : "")}");
            found = [.. found.Except(strangers)];
        }

        var sink = new TraceSink(summary, settings, emit);
        summary.Format.Read(ReadMeter.Watch([.. found.Select(pair => pair.File)], Stage.ReadingTrace, settings.Progress), sink);
        return Judge(summary);
    }

    public static bool HasText(TraceFile file) => file.Lines().Any(line => !string.IsNullOrWhiteSpace(line.Text));

    private static TraceFormat Choose(string name, List<(TraceFile File, TraceFormat? Format)> found) =>
        found.Select(pair => pair.Format).OfType<TraceFormat>().CountBy(format => format)
            .OrderBy(count => count.Key is KeysFormat).ThenByDescending(count => count.Value).FirstOrDefault().Key
        ?? throw new TraceException(
            found.Count == 0 ? $"{name}: {(Directory.Exists(name) ? "the folder has no trace" : "the file is empty")}"
            : ListingFormat.Recognise(found[0].File) is { } listing
                ? $"{name}: this is a listing from {listing.Name}, not a trace; {GiveItAsAListing}"
            : $"{name}: not a trace in a known format ({TraceFormat.Names}); a CSV trace needs a header with op and path");

    private static TraceSummary Judge(TraceSummary summary)
    {
        long strange = summary.IgnoredByKind.GetValueOrDefault(TraceSink.Unrelated);
        long lines = summary.Lines - summary.IgnoredByKind.GetValueOrDefault(TraceSink.Empty);
        if (summary.Malformed > summary.Operations)
        {
            throw new TraceException(
                $"{summary.MalformedExamples[0]} ({summary.Malformed} of {summary.Lines} lines are malformed as {summary.Format.Name})");
        }

        if ((strange + summary.Malformed) * 2 > lines)
        {
            throw new TraceException(
                $"{summary.Name}: {strange + summary.Malformed} of {summary.Lines} lines are not {summary.Format.Name}; filter the rest out first");
        }

        return summary.Operations > 0
            ? summary
            : throw new TraceException($"{summary.Name}: no operations in {summary.Lines} lines of {summary.Format.Name}");
    }
}
