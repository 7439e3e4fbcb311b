namespace Bwmms.Tests;

/// <summary>What each release wrote, in <c>Data/VERSION</c>. Every test of this folder runs once for each release there.</summary>
public static class Golden
{
    private static string Root => Repository.File("tests/Release/Data");

    public static TheoryData<string> Releases => [.. Versions];

    internal static IEnumerable<string> Versions => Directory.GetDirectories(Root).Select(Path.GetFileName).Order();

    internal static string PathOf(string release, string name) => Path.Join(Root, release, name);

    internal static Facts Load(string release, string name) => Facts.Load(PathOf(release, name));

    /// <summary>Opening an SQLite file can write to it, so tests use only copies.</summary>
    internal static string Copy(string release, string name, string target)
    {
        string source = PathOf(release, name);
        foreach (string file in File.Exists(source) ? [source] : Directory.GetFiles(source, "*", SearchOption.AllDirectories))
        {
            string copy = target + file[source.Length..];
            Directory.CreateDirectory(Path.GetDirectoryName(copy)!);
            File.WriteAllBytes(copy, File.ReadAllBytes(file));
        }

        return target;
    }

    /// <summary>Returns the URL of a new database that has the release's store in it.</summary>
    internal static async Task<string> RestoreAsync(string release, PostgresServer server)
    {
        string url = await server.NewDatabaseAsync();
        await server.RunAsync(await File.ReadAllTextAsync(PathOf(release, "postgres.sql")), url);
        return url;
    }
}
