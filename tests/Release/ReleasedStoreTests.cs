using System.Globalization;
using System.Text;
using Bwmms.Client;

namespace Bwmms.Tests;

/// <summary>Today's servers on the stores that a release wrote. <c>Recorder/SampleTree.cs</c> says what is in them.</summary>
public sealed class ReleasedStoreTests : IDisposable
{
    private readonly Deployment _deployment = new();

    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public Task A_released_sqlite_store_is_served_whole_and_takes_changes(string release)
    {
        // Receipts are kept for a day, so the copy is made to look as if it had just been written.
        SqliteFile.Run(Golden.Copy(release, "sqlite.db", _deployment.SqlitePath), "UPDATE clients SET last_change_s = unixepoch()");
        return ServeAsync(release, "sqlite");
    }

    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public async Task A_released_postgres_store_is_served_whole_and_takes_changes(string release)
    {
        using var postgres = await PostgresServer.StartAsync();
        _deployment.Store = await Golden.RestoreAsync(release, postgres);
        await postgres.RunAsync("UPDATE bwmms.clients SET last_change = now()", _deployment.Store);
        await ServeAsync(release, "postgres");
    }

    public void Dispose() => _deployment.Dispose();

    private static InodeKey KeyOf(Facts facts, string subject)
    {
        uint[] parts = [.. facts.Value(subject, "key").Split('.').Select(part => uint.Parse(part, CultureInfo.InvariantCulture))];
        return new(parts[0], parts[1], parts[2]);
    }

    private static async Task<string> ReadAsync(BwmmsClient client, Location at, long offset = 0, int length = 100)
    {
        await using var file = await client.OpenAsync(at);
        byte[] bytes = new byte[length];
        return Encoding.UTF8.GetString(bytes, 0, await file.ReadAtAsync(offset, bytes));
    }

    private static async Task CheckUnnamedAsync(BwmmsClient client, Facts unnamed)
    {
        Assert.Equal(0u, (await client.StatAsync(KeyOf(unnamed, "orphan"))).LinkCount);
        Assert.Equal("open, and without a name\n", await ReadAsync(client, KeyOf(unnamed, "orphan")));

        // The release applied this change, and the directory has been renamed since. Its retry gets the first answer, and makes nothing.
        var answer = await client.MakeOnceAsync(isRetry: true);
        Assert.Equal((KeyOf(unnamed, "receipt"), unnamed.Value("receipt", "ctime")), (answer.Key, $"{answer.ChangeTimeNs}"));
        Assert.Equal(Errno.ENOENT, await Refusal.OfAsync(client.StatAsync("/once")));

        var removed = KeyOf(unnamed, "removed");
        Assert.Equal(removed with { Generation = removed.Generation + 1 }, (await client.CreateAsync("/reused")).Key);
        Assert.Equal(Errno.ESTALE, await Refusal.OfAsync(client.StatAsync(removed)));
    }

    private static async Task ChangeAsync(BwmmsClient client)
    {
        await using (var file = await client.OpenAsync("/hard link", FileMode.Append))
        {
            await file.WriteAsync("and more\n"u8.ToArray());
        }

        await using (var file = await client.OpenAsync("/docs/holes"))
        {
            await file.WriteAtAsync(100_000, "in the hole"u8.ToArray());
        }

        await client.UnlinkAsync("/hard link");
        await client.RenameAsync("/docs/deep", "/renamed/deep");
        await client.UnlinkAsync("/odd/far");
        await client.MakeDirectoryAsync("/new");
        Assert.Equal(4u, (await client.CreateVersionAsync("/versioned")).Key.Version);
        await client.RestoreVersionAsync("/versioned", 1);
        await client.DeleteVersionAsync("/versioned", 1);
    }

    private static async Task CheckChangesAsync(BwmmsClient client)
    {
        var plain = await client.StatAsync("/docs/plain");
        Assert.Equal(("plain text\nand more\n", 1u), (await ReadAsync(client, "/odd/relative"), plain.LinkCount));
        Assert.Equal(["user.colour=626c7565", "user.binary=00ff01"], await client.ExtendedAttributesAsync(plain.Key));
        Assert.Equal("\0in the hole\0", await ReadAsync(client, "/docs/holes", 99_999, 13));
        Assert.Equal("plain text\n", await ReadAsync(client, "/renamed/deep/twin"));
        Assert.Equal(("draft 1", "never changed"), (await ReadAsync(client, "/versioned", 0, 7), await ReadAsync(client, "/versioned", 64 << 10)));
        Assert.Equal([2u, 4u], (await client.ListVersionsAsync("/versioned")).Select(version => version.Key.Version));
    }

    private async Task ServeAsync(string release, string kind)
    {
        var unnamed = Golden.Load(release, $"{kind}-unnamed.txt");
        await _deployment.FsckAsync();

        // With single grants, a server takes the free keys before any fresh ones.
        var cluster = await _deployment.ClusterAsync(Build.Today, [Build.Today], "--grant-size", "1");
        await using (var client = await Deployment.ConnectAsync(cluster[1]))
        {
            Golden.Load(release, $"{kind}-tree.txt").AssertKeptBy(await TreeFacts.OfAsync(client));
            await CheckUnnamedAsync(client, unnamed);
            await ChangeAsync(client);
        }

        var pin = Assert.Single((await _deployment.ToolAsync(cluster[1], "status", "--json")).Json.GetProperty("pins").EnumerateArray());
        Assert.Equal(("/odd", unnamed.Value("pin", "address")), ($"{pin.GetProperty("path")}", $"{pin.GetProperty("address")}"));
        (await _deployment.ToolAsync(cluster[1], "pin", "/odd", "--remove")).Succeeded();

        // A new server has only the store to answer from.
        await using (var client = await Deployment.ConnectAsync(await _deployment.ReplaceAsync(cluster[1], Build.Today)))
        {
            await CheckChangesAsync(client);
        }

        await _deployment.FsckAsync();
    }
}
