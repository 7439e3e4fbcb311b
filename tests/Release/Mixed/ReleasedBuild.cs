using System.Collections.Concurrent;
using System.Formats.Tar;
using System.Security.Cryptography;
using System.Text;

namespace Bwmms.Tests;

/// <summary>Builds a release from git history, with a <see cref="ScriptedClient"/> of its own, and keeps it in <c>artifacts/releases</c>.</summary>
internal static class ReleasedBuild
{
    public const string ClientAssembly = "Bwmms.Scripted";

    private const string ClientProject = """
        <Project Sdk="Microsoft.NET.Sdk">
          <ItemGroup><ProjectReference Include="../src/Cli/Cli.csproj" /></ItemGroup>
        </Project>
        """;

    private static readonly TimeSpan LongestBuild = TimeSpan.FromMinutes(10);
    private static readonly ConcurrentDictionary<string, Lazy<Task<Build>>> Builds = [];

    public static Task<Build> OfAsync(string release) => Builds.GetOrAdd(release, _ => new(() => FindOrBuildAsync(release))).Value;

    private static async Task<Build> FindOrBuildAsync(string release)
    {
        string commit = (await File.ReadAllTextAsync(Golden.PathOf(release, "commit"))).Trim();
        string client = await File.ReadAllTextAsync(Repository.File("tests/Release/Mixed/ScriptedClient.cs"));
        string inputs = Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes(commit + ClientProject + client)))[..12];
        string folder = Repository.File($"artifacts/releases/{release}-{inputs}");
        if (!Directory.Exists(folder))
        {
            using var source = new Scratch();
            await CheckOutAsync(release, commit, source);
            source.Write("Scripted/ScriptedClient.cs", client);
            await BuildAsync(source.Write("Scripted/Scripted.csproj", ClientProject), folder);
        }

        return new Build(release, folder);
    }

    private static async Task CheckOutAsync(string release, string commit, Scratch target)
    {
        string git = Programs.Require("git");
        var found = await Programs.RunAsync(Repository.Root, git, "cat-file", "-e", commit);
        Assert.SkipUnless(found.Exit == 0, $"needs commit {commit} (release {release}) in the git history, which a tarball or a shallow clone lacks");
        (await Programs.RunAsync(Repository.Root, git, "archive", "--output", target["source.tar"], commit)).Succeeded();
        await TarFile.ExtractToDirectoryAsync(target["source.tar"], target.Root, overwriteFiles: false);
    }

    private static async Task BuildAsync(string project, string folder)
    {
        // The folder gets its name only when it is whole, so that a build that is interrupted is never used.
        string draft = $"{folder}.{Environment.ProcessId}";

        // A later SDK may warn of what the release's did not. A build node that stayed would keep this one's output open.
        (await Programs.RunAsync(
            LongestBuild, Path.GetDirectoryName(project)!, "dotnet", "build", project, "-c", "Release", "-o", draft, "-nodeReuse:false",
            "-p:RunAnalyzers=false", "-p:TreatWarningsAsErrors=false", "-p:NuGetAudit=false")).Succeeded();
        try
        {
            Directory.Move(draft, folder);
        }
        catch (IOException) when (Directory.Exists(folder))
        {
            // Another run of the tests has built it meanwhile.
            Directory.Delete(draft, recursive: true);
        }
    }
}
