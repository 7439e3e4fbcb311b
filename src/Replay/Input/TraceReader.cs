using System.IO.Compression;

namespace Bwmms.Replay;

/// <summary>Opens a trace, recognises its format, and streams its operations.</summary>
internal static class TraceReader
{
    private const int LinesToRecognise = 1000;

    /// <exception cref="TraceException">The file cannot be read, or is not a trace.</exception>
    public static TraceSummary Read(string path, TraceSettings settings, Action<TraceOperation> emit)
    {
        try
        {
            using var reader = new LineReader(Open(path));
            List<Line> head = [.. reader.ReadAll().Take(LinesToRecognise)];
            var summary = new TraceSummary(settings.Format ?? TraceFormat.Recognise(head) ?? throw NotATrace(path, head));
            summary.Format.Read(head.Concat(reader.ReadAll()), new TraceSink(path, summary, emit));
            summary.Lines = reader.Count;
            if (reader.FirstLegacyLine > 0)
            {
                summary.Notes.Add($"{path}:{reader.FirstLegacyLine} is not UTF-8; it and any like it were read as Windows-1252");
            }

            return Judge(path, summary);
        }
        catch (Exception error) when (error is FileNotFoundException or DirectoryNotFoundException)
        {
            throw new TraceException($"{path}: no such file");
        }
        catch (InvalidDataException)
        {
            throw new TraceException($"{path}: the compressed data is damaged or cut short");
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            throw new TraceException($"{path}: {(Directory.Exists(path) ? "it is a directory" : error.Message)}");
        }
    }

    private static Stream Open(string path)
    {
        var file = new PeekStream(File.OpenRead(path.Length > 0 ? path : throw new FileNotFoundException()), 2);
        return file.Head.Span is [0x1F, 0x8B] ? new GZipStream(file, CompressionMode.Decompress) : file;
    }

    private static TraceException NotATrace(string path, List<Line> head) => new(
        head.TrueForAll(line => !line.IsTooLong && string.IsNullOrWhiteSpace(line.Text))
            ? $"{path}: the file is empty"
            : $"{path}: not a trace in a known format ({TraceFormat.Names}); a CSV trace needs a header with op and path");

    private static TraceSummary Judge(string path, TraceSummary summary)
    {
        if (summary.Malformed > summary.Operations)
        {
            throw new TraceException(
                $"{summary.MalformedExamples[0]} ({summary.Malformed} of {summary.Lines} lines are malformed as {summary.Format.Name})");
        }

        return summary.Operations > 0 ? summary : throw new TraceException($"{path}: no operations in {summary.Lines} lines of {summary.Format.Name}");
    }
}
