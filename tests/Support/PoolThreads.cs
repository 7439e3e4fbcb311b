using System.Runtime.CompilerServices;

namespace Bwmms.Tests;

internal static class PoolThreads
{
    /// <summary>
    /// Some tests keep pool threads for minutes, and a busy pool adds threads slowly. Without spare ones, the servers of
    /// another test in this process could miss their leases.
    /// </summary>
    [ModuleInitializer]
    public static void KeepSpare() => ThreadPool.SetMinThreads(Math.Max(16, 4 * Environment.ProcessorCount), 1);
}
