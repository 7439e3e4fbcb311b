using System.Diagnostics;

namespace Bwmms.Tests;

/// <summary>Other programs that some tests need. Without one, the test is skipped.</summary>
internal static class Programs
{
    public static string Require(string name)
    {
        string? found = (Environment.GetEnvironmentVariable("PATH") ?? "").Split(Path.PathSeparator).Select(folder => Path.Join(folder, name)).FirstOrDefault(File.Exists);
        Assert.SkipWhen(found is null, $"needs {name}");
        return found;
    }

    public static async Task<Outcome> RunAsync(string directory, string program, params string[] args)
    {
        using var process = Process.Start(
            new ProcessStartInfo(program, args) { WorkingDirectory = directory, RedirectStandardOutput = true, RedirectStandardError = true })!;
        var (output, error) = (process.StandardOutput.ReadToEndAsync(), process.StandardError.ReadToEndAsync());
        try
        {
            await process.WaitForExitAsync().WaitAsync(Eventually.Patience);
        }
        finally
        {
            process.Kill(entireProcessTree: true);
        }

        return new Outcome(process.ExitCode, await output, await error);
    }
}
