using System.Text.Json;
using Spectre.Console;

namespace Bwmms.Cli;

/// <summary>Results go to <paramref name="Out"/>; progress, logs and complaints go to <paramref name="Error"/>.</summary>
internal sealed record Terminal(TextWriter Out, TextWriter Error, bool OutIsScreen = false, bool ErrorIsScreen = false)
{
    private const int PipeWidth = 200;

    private static readonly JsonSerializerOptions JsonOptions = new() { PropertyNamingPolicy = JsonNamingPolicy.CamelCase, WriteIndented = true };

    /// <summary>For tables.</summary>
    public IAnsiConsole Console
    {
        get
        {
            var console = AnsiConsole.Create(new AnsiConsoleSettings
            {
                Out = new AnsiConsoleOutput(Out),
                Ansi = OutIsScreen ? AnsiSupport.Detect : AnsiSupport.No,
                Enrichment = new ProfileEnrichment { UseDefaultEnrichers = false },
            });
            if (!OutIsScreen || console.Profile.Width <= 0)
            {
                console.Profile.Width = PipeWidth;
            }

            return console;
        }
    }

    public Func<string, string?> Environment { get; init; } = System.Environment.GetEnvironmentVariable;

    /// <summary>Standard output as bytes, for the contents of a file.</summary>
    public Func<Stream> OpenOutput { get; init; } = System.Console.OpenStandardOutput;

    public void Print(string line) => Out.WriteLine(SafeText.Escape(line));

    public void PrintJson(object value) => Out.WriteLine(JsonSerializer.Serialize(value, JsonOptions));

    public void Print(bool asJson, object json, params IEnumerable<string> lines)
    {
        foreach (string line in asJson ? [] : lines)
        {
            Print(line);
        }

        if (asJson)
        {
            PrintJson(json);
        }
    }

    public void Complain(string line) => Error.WriteLine("bwmms: " + SafeText.Escape(line));
}
