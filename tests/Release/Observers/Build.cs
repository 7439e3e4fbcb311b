namespace Bwmms.Tests;

/// <summary>A folder with <c>bwmms</c> and its libraries in it.</summary>
internal sealed record Build(string Name, string Folder)
{
    public static Build Today { get; } = new("today", AppContext.BaseDirectory);

    public string[] Command(params string[] args) => ["dotnet", Path.Join(Folder, "bwmms.dll"), .. args];

    public Task<Outcome> RunAsync(params string[] args) => Programs.RunAsync(Folder, Command(args));
}
