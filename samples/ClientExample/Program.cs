using Bwmms.Client;

await using var client = await BwmmsClient.ConnectAsync([args.ElementAtOrDefault(0) ?? "127.0.0.1:7401"]);

var folder = await client.MakeDirectoryAsync($"/example-{Guid.NewGuid():N}");   // by path
var file = await client.CreateAsync(new Location(folder.Key, "notes"));         // by directory and name
await client.SetAttributesAsync(file.Key, new() { Size = 10 });                 // by key, with no walk

await foreach (var entry in client.ReadDirectoryAsync(folder.Key))
{
    Console.WriteLine(entry.Name);
}
