namespace Bwmms.Cli;

/// <summary>
/// A file that a command writes. Its path is checked before the work starts, and the file gets its final name only once it is complete.
/// </summary>
internal sealed class OutputFile : IDisposable
{
    private readonly string _path;
    private readonly string _draft;

    public OutputFile(string flag, string path, IEnumerable<string> inputs)
    {
        try
        {
            _path = Resolve(path);
            if (Directory.Exists(_path) || inputs.Any(input => File.Exists(input) && Resolve(input) == _path))
            {
                throw new UsageException($"{flag}: {path} is {(Directory.Exists(_path) ? "a directory" : "the trace itself")}");
            }

            // A device or a pipe has no length, and must be written to, not replaced.
            bool inPlace = File.Exists(path) && (!File.Exists(_path) || new FileInfo(_path).Length == 0);
            (_path, _draft) = inPlace ? (path, path) : (_path, $"{_path}.{Environment.ProcessId}.tmp");
            Writer = new StreamWriter(Stream = new FileStream(_draft, FileMode.Create, FileAccess.Write, FileShare.Read));
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new UsageException(
                $"{flag}: cannot write '{path}': {(error is DirectoryNotFoundException ? "its directory does not exist" : error.Message)}");
        }
    }

    public Stream Stream { get; }

    public TextWriter Writer { get; }

    public void Finish()
    {
        Writer.Dispose();
        if (_draft != _path)
        {
            File.Move(_draft, _path, overwrite: true);
        }
    }

    public void Dispose()
    {
        try
        {
            Writer.Dispose();
        }
        finally
        {
            if (_draft != _path)
            {
                File.Delete(_draft);
            }
        }
    }

    private static string Resolve(string path) =>
        (File.Exists(path) ? File.ResolveLinkTarget(Path.GetFullPath(path), returnFinalTarget: true)?.FullName : null) ?? Path.GetFullPath(path);
}
