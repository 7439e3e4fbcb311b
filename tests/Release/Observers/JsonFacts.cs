using System.Text.Json;

namespace Bwmms.Tests;

internal static class JsonFacts
{
    /// <summary>Each field with its type, such as <c>servers[].mdt.hits=number</c>.</summary>
    public static IEnumerable<string> Types(string json) =>
        Walk("", JsonDocument.Parse(json).RootElement).Where(field => field.Path.Length > 0).Select(field => field.Value.ValueKind switch
        {
            JsonValueKind.True or JsonValueKind.False => $"{field.Path}=boolean",
            var kind => $"{field.Path}={kind.ToString().ToLowerInvariant()}",
        });

    /// <summary>The fields of a flat object with their values.</summary>
    public static IEnumerable<string> Values(JsonElement json, params string[] names) =>
        names.Select(name => $"{name}={json.GetProperty(name).GetRawText()}");

    private static IEnumerable<(string Path, JsonElement Value)> Walk(string path, JsonElement value) => (value.ValueKind switch
    {
        JsonValueKind.Object =>
            value.EnumerateObject().SelectMany(field => Walk(path.Length == 0 ? field.Name : $"{path}.{field.Name}", field.Value)),
        JsonValueKind.Array => value.EnumerateArray().SelectMany(item => Walk($"{path}[]", item)),
        _ => [],
    }).Prepend((path, value));
}
