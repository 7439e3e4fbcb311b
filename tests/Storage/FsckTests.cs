using Bwmms.Storage;
using Microsoft.Data.Sqlite;

namespace Bwmms.Tests;

public class FsckTests
{
    private const string A = "(SELECT ino FROM entries WHERE name = CAST('a' AS BLOB))";
    private const string B = "(SELECT ino FROM entries WHERE name = CAST('b' AS BLOB))";
    private const string F = "(SELECT ino FROM entries WHERE name = CAST('f' AS BLOB))";

    [Theory]
    [InlineData("clean", "")]
    [InlineData("orphan", $"DELETE FROM entries WHERE ino = {F}")]
    [InlineData("link count", $"UPDATE inodes SET nlink = 2 WHERE ino = {F}")]
    [InlineData("link count", $"UPDATE inodes SET nlink = 2 WHERE ino = {A}")]
    [InlineData("cycle", $"UPDATE entries SET directory = {B} WHERE ino = {A}")]
    [InlineData("linked directory", $"INSERT INTO entries VALUES ({B}, x'78', {A}, 1, 4)")]
    [InlineData("dangling entry", $"UPDATE inodes SET generation = 9 WHERE ino = {F}")]
    [InlineData("stray entry", $"UPDATE entries SET directory = 999 WHERE ino = {F}")]
    [InlineData("entry count", "UPDATE inodes SET size = 7 WHERE ino = 1")]
    [InlineData("parent", $"UPDATE inodes SET parent_ino = 1 WHERE ino = {B}")]
    [InlineData("kind", $"UPDATE entries SET kind = 10 WHERE ino = {F}")]
    [InlineData("bad name", $"UPDATE entries SET name = CAST('x/y' AS BLOB) WHERE ino = {F}")]
    [InlineData("allocation", $"INSERT INTO free_keys VALUES ({F}, 2)")]
    [InlineData("root", "DELETE FROM inodes WHERE ino = 1")]
    public async Task Planted_damage_is_named(string kind, string damage)
    {
        using var scratch = new Scratch();
        string url = StoreUrl.ForSqlite(scratch["store.db"]);
        (await Tool.RunAsync("replay", scratch.Write("t.csv", "op,path\nput,/a/b/f\n"), "--store", url, "--servers", "1")).Succeeded();
        using (var session = new SqliteSession(scratch["store.db"], SqliteOpenMode.ReadWrite))
        {
            session.Script(damage);
        }

        var outcome = await Tool.RunAsync("fsck", "--store", url);
        Assert.Equal(kind == "clean" ? 0 : 1, outcome.Exit);
        Assert.Contains(outcome.Out.Split('\n'), line => line.StartsWith(kind + ":", StringComparison.Ordinal));
    }
}
