using Bwmms.Client;

await using var client = await BwmmsClient.ConnectAsync([args.ElementAtOrDefault(0) ?? "127.0.0.1:7401"]);

var folder = await client.MakeDirectoryAsync($"/example-{Guid.NewGuid():N}");   // by path
var file = await client.CreateAsync(new Location(folder.Key, "notes"));         // by directory and name
await client.SetAttributesAsync(file.Key, new() { Size = 10 });                 // by key, with no walk

await foreach (var entry in client.ReadDirectoryAsync(folder.Key))
{
    Console.WriteLine(entry.Name);
}

await using (var stream = await client.OpenAsync(file.Key, FileMode.Truncate))
{
    await stream.WriteAsync("hello"u8.ToArray());
    await stream.FlushAsync();                                                  // as fsync
}

var frozen = await client.CreateVersionAsync(file.Key);
await using var old = await client.OpenAsync(frozen.Key);                       // a version has a key of its own
Console.WriteLine($"version {frozen.Key.Version} has {old.Length} bytes");
