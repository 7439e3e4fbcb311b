using System.Reflection;

namespace Bwmms.Cli;

internal static class Preloading
{
    /// <summary>
    /// Loads these assemblies' references, and theirs. The runtime would read each from the tool's file at its first use, and a mount outlives
    /// the upgrade or removal of that file.
    /// </summary>
    public static void LoadReferences(params Assembly[] roots)
    {
        HashSet<string> seen = [];
        for (Stack<Assembly> unread = new(roots); unread.TryPop(out var assembly);)
        {
            foreach (var name in assembly.GetReferencedAssemblies().Where(name => seen.Add(name.Name!)))
            {
                try
                {
                    unread.Push(Assembly.Load(name));
                }
                catch (FileNotFoundException)
                {
                    // The framework's facades also name assemblies that only Windows has.
                }
            }
        }
    }
}
