namespace Bwmms.Tests;

/// <summary>
/// Each client in turn makes every kind of change, and after each change all of them look. Looking fills their caches, so
/// the next change has to revoke locks from every build.
/// </summary>
internal sealed class SharedWork(IReadOnlyList<AnyClient> clients)
{
    // More than one request can carry.
    private static readonly string LongText = string.Join(',', Enumerable.Range(0, 90_000));

    /// <summary>The first client works in <c>/0</c>, the next in <c>/1</c>, and so on. Those directories must exist.</summary>
    public async Task RunAsync()
    {
        foreach (var (index, writer) in clients.Index())
        {
            await ChangeContentsAsync(writer, $"/{index}");
            await ChangeNamesAsync(writer, clients[(index + 1) % clients.Count], $"/{index}");
        }

        // Several, so that each server and each edge has some.
        for (int log = 0; log < 16; log++)
        {
            await AppendTogetherAsync($"/log{log}");
        }
    }

    private async Task AppendTogetherAsync(string path)
    {
        await clients[0].DoAsync("write", path, "");
        string[] records = await Task.WhenAll(clients.Select(async (client, index) =>
        {
            await client.DoAsync("append", path, $"{index} ");
            return $"{index}";
        }));
        string log = await clients[0].Run(["read", path]);
        Assert.Equal(records.Order(), log.Split(' ', StringSplitOptions.RemoveEmptyEntries).Order());
        await AllSeeAsync(log, "read", path);
    }

    private Task AllSeeAsync(string expected, params string[] words) => Task.WhenAll(clients.Select(client => client.ExpectAsync(expected, words)));

    private async Task ChangeContentsAsync(AnyClient writer, string home)
    {
        string file = $"{home}/f";
        await AllSeeAsync("ENOENT", "stat", file);
        await writer.DoAsync("write", file, LongText);
        await AllSeeAsync(LongText, "read", file);
        await writer.DoAsync("write", file, "first");
        await writer.DoAsync("freeze", file);
        await AllSeeAsync("first", "read", file);
        await writer.DoAsync("hold", file, "second");
        await AllSeeAsync("second", "read", file);
        await AllSeeAsync("first", "read", file, "1");
        await writer.DoAsync("chmod", "600", file);
        await AllSeeAsync("File mode=600 links=1 size=6", "stat", file);
    }

    private async Task ChangeNamesAsync(AnyClient writer, AnyClient other, string home)
    {
        await writer.DoAsync("mkdir", $"{home}/d");
        await AllSeeAsync("", "ls", $"{home}/d");
        await writer.DoAsync("ln", $"{home}/f", $"{home}/d/hard");
        await writer.DoAsync("symlink", "d/hard", $"{home}/soft");
        await AllSeeAsync("d/hard", "readlink", $"{home}/soft");
        await AllSeeAsync("second", "read", $"{home}/soft");
        await writer.DoAsync("mv", $"{home}/f", "/passing");
        await writer.DoAsync("mv", "/passing", $"{home}/d/moved");
        await AllSeeAsync("hard moved", "ls", $"{home}/d");
        await writer.ExpectAsync("ENOTEMPTY", "rmdir", $"{home}/d");

        // The writer still has the file open when another client removes its last name.
        await other.DoAsync("rm", $"{home}/d/hard");
        await other.DoAsync("rm", $"{home}/d/moved");
        await writer.ExpectAsync("second", "read-held", $"{home}/f");
        await writer.DoAsync("close", $"{home}/f");
        await writer.DoAsync("rmdir", $"{home}/d");
        await AllSeeAsync("soft", "ls", home);
    }
}
