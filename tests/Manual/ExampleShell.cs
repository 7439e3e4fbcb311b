using System.Diagnostics;
using System.Reflection;
using System.Runtime.InteropServices;
using System.Text.RegularExpressions;

namespace Bwmms.Tests.Manual;

/// <summary>
/// One <c>bash</c> that is given commands as a reader would type them. It starts in a scratch folder, which is also its home and has
/// copies of the files that examples use from a clone. When it is disposed, it kills its own jobs.
/// </summary>
internal sealed partial class ExampleShell : IAsyncDisposable
{
    // Packing uses the build that is being tested, since another would take a minute and overwrite files that are in use.
    private const string Prelude = """
        set -o pipefail
        trap 'kill -9 $(jobs -p); wait' EXIT
        exec 2> /dev/null
        dotnet() {
          [ "$1" = pack ] && set -- pack "$CLONE/$2" "${@:3}" --no-build -c "$BUILT_AS" --disable-build-servers
          HOME=$REAL_HOME command dotnet "$@"
        }
        """;

    private static readonly string[] FoldersOfInput = ["samples", "petri"];

    private readonly Scratch _home = new();
    private readonly List<string> _mountPoints = [];
    private readonly Process _bash;
    private int _typed;

    /// <summary>Without <paramref name="hasTool"/>, the examples must install <c>bwmms</c> themselves.</summary>
    public ExampleShell(bool hasTool)
    {
        string[] copied = [Repository.File("README.md"), .. FoldersOfInput.SelectMany(folder => Directory.GetFiles(Repository.File(folder)))];
        Array.ForEach(copied, file => _home.Write(Path.GetRelativePath(Repository.Root, file), File.ReadAllBytes(file)));

        var start = new ProcessStartInfo("bash") { WorkingDirectory = _home.Root, RedirectStandardInput = true, RedirectStandardOutput = true };
        var environment = start.Environment;
        environment.Keys.Where(name => name.StartsWith("BWMMS_", StringComparison.Ordinal)).ToList().ForEach(name => environment.Remove(name));
        (environment["REAL_HOME"], environment["HOME"]) = (Environment.GetEnvironmentVariable("HOME"), _home.Root);
        environment["PATH"] = (hasTool ? AppContext.BaseDirectory + Path.PathSeparator : "") + environment["PATH"];
        environment["DOTNET_ROOT"] = Path.GetFullPath(Path.Join(RuntimeEnvironment.GetRuntimeDirectory(), "../../.."));
        environment["CLONE"] = Repository.Root;
        environment["BUILT_AS"] = typeof(ExampleShell).Assembly.GetCustomAttribute<AssemblyConfigurationAttribute>().Configuration;
        environment["no_proxy"] = "*";

        // Most of these processes end within a second, so optimising their code and spinning for work only take time from other tests.
        environment["DOTNET_TieredPGO"] = environment["DOTNET_ThreadPool_UnfairSemaphoreSpinLimit"] = "0";
        _bash = Process.Start(start);
        _bash.StandardInput.WriteLine(Prelude);
    }

    public void WriteFile(string name, string text) => _home.Write(name, text);

    /// <summary>A command that ends in <c>&amp;</c> is over when it says that it is ready, and has failed if it exits before that.</summary>
    public async Task<Outcome> TypeAsync(string command)
    {
        string script = _home.Write($".typed/{++_typed}", command + "\n");
        bool succeeded = await SucceedsAsync($"source '{script}' < /dev/null > '{script}.out' 2> '{script}.err'");
        if (succeeded && InBackground().IsMatch(command))
        {
            var ready = command.Contains("--http") ? ReadyWithHttp() : Ready();
            await Eventually.HoldsAsync(async () => ready.IsMatch(Output()) || !(succeeded = await SucceedsAsync("kill -0 $!")));
            _mountPoints.AddRange(Ready().Match(Output()).Groups["mount"].Captures.Select(path => path.Value));
        }

        return new Outcome(succeeded ? 0 : 1, Output(), await File.ReadAllTextAsync(script + ".err"));

        string Output() => File.ReadAllText(script + ".out");
    }

    public async ValueTask DisposeAsync()
    {
        try
        {
            _bash.StandardInput.Close();
            await _bash.WaitForExitAsync().WaitAsync(Eventually.Timeout);
        }
        finally
        {
            _bash.Kill(entireProcessTree: true);
            _bash.Dispose();
            foreach (string path in _mountPoints)
            {
                await Programs.RunAsync("/", "umount", "-l", path);
            }

            _home.Dispose();
        }
    }

    private async Task<bool> SucceedsAsync(string line)
    {
        await _bash.StandardInput.WriteLineAsync($"{line}; echo $?");
        return await _bash.StandardOutput.ReadLineAsync().WaitAsync(Eventually.Timeout) == "0";
    }

    [GeneratedRegex("& *(#.*)?$")]
    private static partial Regex InBackground();

    [GeneratedRegex("(listening on .+|mounted on (?<mount>.+))\n")]
    private static partial Regex Ready();

    [GeneratedRegex("serving .+\n")]
    private static partial Regex ReadyWithHttp();
}
