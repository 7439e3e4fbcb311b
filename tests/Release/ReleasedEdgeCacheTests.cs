using Bwmms.Client;

namespace Bwmms.Tests;

public class ReleasedEdgeCacheTests
{
    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public async Task An_edge_serves_a_released_cache_without_fetching_and_keeps_it_up_to_date(string release)
    {
        using var deployment = new Deployment();
        var (cached, tree) = (Golden.Load(release, "edge.txt"), Golden.Load(release, "sqlite-tree.txt"));
        Golden.Copy(release, "sqlite.db", deployment.SqlitePath);
        var server = (await deployment.ClusterAsync(Build.Today, [Build.Today]))[1];
        await using var direct = await Deployment.ConnectAsync(server);

        Golden.Copy(release, "edge", deployment.Scratch["close-to-open"]);
        var edge = await deployment.EdgeAsync(Build.Today, "close-to-open", server, "--consistency", "close-to-open");
        cached.AssertKeptBy(await EdgeCacheFacts.OfAsync(edge));
        await ReadAllFromDiskAsync();
        await edge.StopAsync();

        // This file's change time moves, so the edge must find its blob by the fingerprint.
        await direct.SetAttributesAsync("/docs/holes", new() { Mode = 0 });
        Golden.Copy(release, "edge", deployment.Scratch["locks"]);
        edge = await deployment.EdgeAsync(Build.Today, "locks", server);
        await ReadAllFromDiskAsync();

        // These two files share a blob, and only one of them changes.
        await using (var file = await direct.OpenAsync("/docs/deep/twin", FileMode.Append))
        {
            await file.WriteAsync("changed"u8.ToArray());
        }

        await using var client = await Deployment.ConnectAsync(edge);
        Assert.Equal(await TreeFacts.HashAsync(direct, "/docs/deep/twin"), await TreeFacts.HashAsync(client, "/docs/deep/twin"));
        await AssertUnchangedAsync(client, "/docs/plain");
        await Eventually.HoldsAsync(async () => (await edge.JsonAsync("/cache/docs/deep/twin")).Number("diskBytes") == "plain text\nchanged".Length);
        await edge.StopAsync();
        Assert.DoesNotContain("\"Warning\"", await edge.Process.Log);

        async Task AssertUnchangedAsync(BwmmsClient reader, string path) =>
            Assert.Equal(tree.Value(path, "sha256"), await TreeFacts.HashAsync(reader, path));

        async Task ReadAllFromDiskAsync()
        {
            await using var reader = await Deployment.ConnectAsync(edge);
            foreach (string path in cached.Subjects.Where(subject => subject.StartsWith('/')))
            {
                await AssertUnchangedAsync(reader, path);
            }

            var storage = await edge.JsonAsync("/storage");
            Assert.Equal((0, 0), (storage.Number("fetchedBytes"), storage.Number("disk.damaged")));
            Assert.NotEqual(0, storage.Number("disk.hits"));
        }
    }
}
