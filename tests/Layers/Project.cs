using System.Reflection;
using System.Runtime.CompilerServices;

namespace Bwmms.Tests;

/// <summary>One of the product's projects, as it has been built, with the <c>Offers.txt</c> that stands beside it.</summary>
internal sealed record Project(string Name)
{
    private const string Tool = "Cli";

    /// <summary>Every folder of <c>src</c>, so that a new project cannot be left out.</summary>
    public static List<Project> All { get; } =
        [.. Directory.GetDirectories(Path.Join(Repository.Root, "src")).Select(folder => new Project(Path.GetFileName(folder))), new("Petri")];

    public string AssemblyName => Name == Tool ? "bwmms" : $"Bwmms.{Name}";

    public Assembly Assembly => Assembly.Load(AssemblyName);

    public string OffersFile => Name == "Petri" ? "petri/Checker/Offers.txt" : $"src/{Name}/Offers.txt";

    public IEnumerable<Project> References => Assembly.GetReferencedAssemblies().Select(name => Of(name.Name)).OfType<Project>();

    /// <summary>The other projects that can see its internals.</summary>
    public IEnumerable<Project> Friends =>
        Assembly.GetCustomAttributes<InternalsVisibleToAttribute>().Select(friend => Of(friend.AssemblyName)).OfType<Project>();

    public static Project? Of(Assembly assembly) => Of(assembly.GetName().Name);

    /// <summary>Each name that is offered, with the projects that it is offered to. A line <c>to A, B:</c> or <c>to any:</c> says which.</summary>
    public IEnumerable<(string Offer, string To)> Offers()
    {
        string[] users = [];
        string[] lines = Name == Tool ? [] : File.ReadAllLines(Path.Join(Repository.Root, OffersFile));
        foreach (string line in lines.Select(line => line.Split('#')[0].Trim()))
        {
            bool isHeading = line.StartsWith("to ", StringComparison.Ordinal);
            string[] words = line[(isHeading ? 3 : 0)..].Split([' ', ',', ':'], StringSplitOptions.RemoveEmptyEntries);
            users = isHeading ? words : users;
            foreach (var offer in isHeading ? [] : words.SelectMany(word => users.Select(user => (word, user))))
            {
                yield return offer;
            }
        }
    }

    private static Project? Of(string? assemblyName) => All.Find(project => project.AssemblyName == assemblyName);
}
