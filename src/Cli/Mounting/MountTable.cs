namespace Bwmms.Cli;

/// <summary>What the kernel knows of the mounts on this machine, and of their daemons.</summary>
internal static class MountTable
{
    private const string Type = "fuse.bwmms";

    /// <summary>The source of the topmost mount on a directory, or null if that is not one of ours.</summary>
    public static string? SourceAt(string directory) =>
        File.ReadLines("/proc/self/mounts").Select(line => line.Split(' ')).LastOrDefault(fields => Unescape(fields[1]) == directory)
            is [var source, _, Type, ..] ? Unescape(source) : null;

    /// <summary>The command line of a directory's daemon. There may be several, since one stays while it has writes to store.</summary>
    public static IEnumerable<string[]> DaemonsAt(string directory) => Directory.GetDirectories("/proc")
        .Where(process => Path.GetFileName(process).All(char.IsAsciiDigit)).Select(WordsOf)
        .Where(words => words.Contains("--background=true") && words[^1] == directory);

    /// <summary>Empty for a process that has ended.</summary>
    public static string[] WordsOf(string process)
    {
        try
        {
            return File.ReadAllText(Path.Join(process, "cmdline")).Split('\0', StringSplitOptions.RemoveEmptyEntries);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return [];
        }
    }

    private static string Unescape(string field) => field.Replace(@"\040", " ").Replace(@"\011", "\t").Replace(@"\012", "\n")
        .Replace(@"\043", "#").Replace(@"\134", @"\");
}
