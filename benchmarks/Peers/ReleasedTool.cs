using System.Formats.Tar;

namespace Bwmms.Benchmarks;

/// <summary>Builds a release's tool from git history, once, into <c>artifacts/releases</c>.</summary>
internal static class ReleasedTool
{
    /// <summary>Returns the path of its <c>bwmms.dll</c>.</summary>
    public static string Of(string release)
    {
        string root = RepositoryAbove(new DirectoryInfo(AppContext.BaseDirectory));
        string folder = Path.Join(root, "artifacts", "releases", $"{release}-tool");
        if (!Directory.Exists(folder))
        {
            Console.Error.WriteLine($"building release {release} from git history");
            using var source = new Scratch();
            string commit = File.ReadAllText(Path.Join(root, "tests", "Release", "Data", release, "commit")).Trim();
            string archive = Path.Join(source.Root, "source.tar");
            Service.Run("git", "-C", root, "archive", "--output", archive, commit);
            TarFile.ExtractToDirectory(archive, source.Root, overwriteFiles: false);

            // The folder gets its name only when it is whole. A later SDK may warn of what the release's did not.
            string draft = $"{folder}.{Environment.ProcessId}";
            Service.Run(
                "dotnet", "publish", Path.Join(source.Root, "src", "Cli"), "-c", "Release", "-o", draft, "-v", "quiet", "-nodeReuse:false",
                "-p:RunAnalyzers=false", "-p:TreatWarningsAsErrors=false", "-p:NuGetAudit=false");
            Directory.Move(draft, folder);
        }

        return Path.Join(folder, "bwmms.dll");
    }

    private static string RepositoryAbove(DirectoryInfo? at) =>
        at is null ? throw new IOException("a release can be built only from within the repository")
        : File.Exists(Path.Join(at.FullName, "Bwmms.sln")) ? at.FullName
        : RepositoryAbove(at.Parent);
}
