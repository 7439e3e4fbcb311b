namespace Bwmms.Tests;

/// <summary>Runs command lines, and notes the exit code of each and the fields of its JSON.</summary>
internal sealed class Transcript(Facts facts)
{
    public Dictionary<string, string> Environment { get; } = [];

    /// <summary>What a word such as <c>$store</c> stands for, so that the facts have no path or port in them.</summary>
    public Dictionary<string, string> Variables { get; } = [];

    public async Task RunAsync(params string[] lines)
    {
        foreach (string line in lines)
        {
            var outcome = await Tool.RunAsync(Environment, [.. line.Split(' ').Select(word => word.StartsWith('$') ? Variables[word] : word)]);
            bool isJson = line.Split(' ').Contains("--json") && outcome.Out.Length > 0;
            facts.Add($"bwmms {line}", [$"exit={outcome.Exit}", .. isJson ? JsonFacts.Types(outcome.Out) : []]);
        }
    }
}
