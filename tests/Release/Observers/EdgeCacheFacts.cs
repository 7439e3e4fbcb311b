namespace Bwmms.Tests;

/// <summary>What an edge says that it has on disk of <see cref="Directory"/>.</summary>
internal static class EdgeCacheFacts
{
    public const string Directory = "/docs";

    public static async Task<Facts> OfAsync(Daemon edge)
    {
        var facts = new Facts();
        foreach (var file in (await edge.JsonAsync($"/cache{Directory}")).GetProperty("entries").EnumerateArray())
        {
            facts.Add($"{file.GetProperty("path")}", JsonFacts.Values(file, "size", "diskBytes", "frequency", "ttlSeconds", "blob", "fingerprint"));
        }

        facts.Add("disk", JsonFacts.Values((await edge.JsonAsync("/storage")).GetProperty("disk"), "files", "blobs"));
        return facts;
    }
}
