namespace Bwmms.Tests;

internal static class Repository
{
    public static string Root { get; } = FindRoot(new DirectoryInfo(AppContext.BaseDirectory));

    public static string File(string path) => Path.Join(Root, path);

    /// <summary>Public traces and nets that are not ours to ship. Without them the test is skipped.</summary>
    public static string OutsideData(string name)
    {
        string folder = Environment.GetEnvironmentVariable("BWMMS_TEST_DATA") ?? Path.Join(Root, "..", "shared", "data");
        string path = Path.GetFullPath(Path.Join(folder, name));
        Assert.SkipUnless(Path.Exists(path), $"needs the outside file {name}; set BWMMS_TEST_DATA to the folder that has it");
        return path;
    }

    private static string FindRoot(DirectoryInfo at) => Path.Exists(Path.Join(at.FullName, "Bwmms.sln")) ? at.FullName : FindRoot(at.Parent!);
}
