using System.Text;
using System.Text.Json;
using Bwmms.Cli;

namespace Bwmms.Tests;

internal sealed record Outcome(int Exit, string Out, string Error)
{
    public JsonElement Json => JsonDocument.Parse(Succeeded().Out).RootElement;

    public JsonElement Run => Json.GetProperty("runs")[0];

    public string[] Lines => Succeeded().Out.Split(Environment.NewLine, StringSplitOptions.RemoveEmptyEntries);

    public Outcome Succeeded()
    {
        Assert.True(Exit == 0, $"exit {Exit}: {Error}{Out}");
        return this;
    }

    public void FailedWith(int exit, string cause)
    {
        Assert.Contains(cause, Assert.Single(Error.Split('\n', StringSplitOptions.RemoveEmptyEntries)));
        Assert.Equal((exit, ""), (Exit, Out));
    }
}

/// <summary>Runs <c>bwmms</c> in this process.</summary>
internal static class Tool
{
    public static Task<Outcome> RunAsync(params string[] args) => RunAsync(new Dictionary<string, string>(), args);

    public static Task<Outcome> RunAsync(Dictionary<string, string> environment, params string[] args) => RunAsync(environment, null, args);

    /// <summary>As if Ctrl-C were pressed when a line of progress has that text.</summary>
    public static Task<Outcome> InterruptAsync(string progress, params string[] args) => RunAsync([], progress, args);

    private static async Task<Outcome> RunAsync(Dictionary<string, string> environment, string? interruptAt, string[] args)
    {
        using var interrupt = new CancellationTokenSource();
        using var output = new StringWriter();
        using var error = new WatchedWriter(interruptAt, interrupt);
        using var bytes = new MemoryStream();
        var terminal = new Terminal(output, error) { Environment = environment.GetValueOrDefault, OpenOutput = () => bytes };
        int exit = await Task.Run(() => Program.RunAsync(args, terminal, interrupt.Token));
        return new Outcome(exit, output + Encoding.UTF8.GetString(bytes.ToArray()), error.ToString());
    }

    /// <summary>A number, by a path such as <c>mdt.misses</c>.</summary>
    public static double Number(this JsonElement element, string path) =>
        path.Split('.').Aggregate(element, (at, name) => at.GetProperty(name)).GetDouble();

    public static string Text(this JsonElement element, string path) =>
        path.Split('.').Aggregate(element, (at, name) => at.GetProperty(name)).GetString();

    private sealed class WatchedWriter(string? wanted, CancellationTokenSource seen) : StringWriter
    {
        public override void Write(string value)
        {
            base.Write(value);
            if (wanted is not null && value.Contains(wanted))
            {
                seen.Cancel();
            }
        }
    }
}
