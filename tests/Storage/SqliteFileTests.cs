using Bwmms.Storage;
using Microsoft.Data.Sqlite;

namespace Bwmms.Tests;

/// <summary>What people do to an SQLite store's file: name it, delete it, link it and back it up.</summary>
public sealed class SqliteFileTests : IDisposable
{
    private static readonly TimeSpan Lease = TimeSpan.FromSeconds(5);

    private readonly Scratch _scratch = new();

    private string Url => "sqlite:" + _scratch["store.db"];

    [Theory]
    [InlineData("store.db", false)]
    [InlineData("store.db", true)]
    [InlineData("store.db-wal", false)]
    [InlineData("store.db-shm", false)]
    public async Task Nothing_is_acknowledged_once_a_file_of_the_store_is_deleted_or_replaced(string name, bool isReplaced)
    {
        Assert.SkipUnless(OperatingSystem.IsLinux(), "needs Linux, to tell one file from another");
        using var store = StoreUrl.Open(Url, create: true);
        uint id = await store.JoinAsync("host:1", Lease);
        await store.ReadRosterAsync();

        File.Delete(_scratch[name]);
        if (isReplaced)
        {
            StoreUrl.Open("sqlite:" + _scratch["other.db"], create: true).Dispose();
            File.Move(_scratch["other.db"], _scratch[name]);
        }

        string cause = $"{name} has been deleted or replaced";
        Assert.Contains(cause, await Stores.ErrorOfAsync(async () => await store.CommitAsync(Stores.WithFile(id, 7))));
        Assert.Contains(cause, await Stores.ErrorOfAsync(async () => await store.RenewAsync(id)));
        Assert.Contains(cause, await Stores.ErrorOfAsync(async () => await store.ReadReceiptAsync(5, 1)));
        Assert.Contains(cause, await Stores.ErrorOfAsync(async () => await store.ReadRosterAsync()));
    }

    [Fact]
    public async Task A_backup_made_by_VACUUM_INTO_is_checked_unchanged_and_served_so_that_a_reader_holds_up_no_writer()
    {
        StoreUrl.Open("sqlite:" + _scratch["original.db"], create: true).Dispose();
        using (var original = new SqliteSession(_scratch["original.db"], SqliteOpenMode.ReadWrite))
        {
            original.Execute("VACUUM INTO ?1", _scratch["store.db"]);
        }

        byte[] backup = File.ReadAllBytes(_scratch["store.db"]);
        (await Tool.RunAsync("fsck", "--store", Url)).Succeeded();
        Assert.Equal(backup, File.ReadAllBytes(_scratch["store.db"]));

        using var store = StoreUrl.Open(Url, create: true);
        using var reader = store.OpenSnapshot();
        Assert.Equal(1u, await store.JoinAsync("host:1", Lease));
    }

    [Fact]
    public async Task The_reserve_is_on_the_disk_that_a_symbolic_link_leads_to()
    {
        await using var disk = await SmallDisk.MountAsync(_scratch["disk"]);
        File.CreateSymbolicLink(_scratch["store.db"], "disk/real.db");
        using var store = StoreUrl.Open(Url, create: true);

        var batch = Stores.WithFile(await store.JoinAsync("host:1", Lease), 7);
        batch.Contents.Add(new PutChunk(7, 0, [1], new byte[1]));
        await store.CommitAsync(batch);

        Assert.InRange((await store.ReadSpaceAsync()).FreeBytes, 1, SmallDisk.Bytes);
        Assert.Equal([_scratch["disk/real.db-reserve"]], Directory.GetFiles(_scratch.Root, "*-reserve", SearchOption.AllDirectories));
    }

    [Theory]
    [InlineData("")]
    [InlineData("-wal")]
    [InlineData("-wal -shm")]
    public async Task A_backup_in_a_read_only_folder_is_checked_and_restored_whole(string companions)
    {
        await using var disk = await SmallDisk.MountAsync(_scratch["back up?"]);
        using (var store = StoreUrl.Open(Url, create: true))
        {
            (await Tool.RunAsync("replay", _scratch.Write("t.csv", "op,path\nput,/a/b/f\n"), "--store", Url, "--servers", "1")).Succeeded();
            if (companions.Length == 0)
            {
                store.Dispose();
            }

            // In another process, since closing a file drops every lock that this one has on it.
            string[] files = [.. companions.Split(' ').Append("").Distinct().Select(suffix => "store.db" + suffix)];
            (await Programs.RunAsync(_scratch.Root, ["cp", .. files, "back up?"])).Succeeded();
        }

        (await Programs.RunAsync("/", "mount", "-o", "remount,ro", _scratch["back up?"])).Succeeded();
        string backup = "sqlite:" + _scratch["back up?/store.db"];

        Assert.Equal(["clean: 4 inodes, 3 names"], (await Tool.RunAsync("fsck", "--store", backup)).Lines);
        Assert.Equal(["copied 4 inodes and 3 names"], (await Tool.RunAsync("store", "copy", backup, "sqlite:" + _scratch["restored.db"])).Lines);
        (await Tool.RunAsync("replay", _scratch["t.csv"], "--store", backup)).FailedWith(2, "cannot open the store");
    }

    [Theory]
    [InlineData(":memory:")]
    [InlineData("x.db?mode=ro")]
    [InlineData("file:x.db")]
    public async Task A_name_that_other_programs_take_for_a_setting_makes_no_file_but_a_store_that_has_it_still_opens(string name)
    {
        Assert.SkipWhen(OperatingSystem.IsWindows(), "needs a file system that allows these names");
        var outcome = await Programs.RunAsync(_scratch.Root, ServerProcess.Command("store", "copy", Made("source.db"), "sqlite:" + name));

        outcome.FailedWith(2, "is only the path of a file");
        Assert.False(File.Exists(_scratch[name]));
        Made("old.db");
        File.Move(_scratch["old.db"], _scratch[name]);
        (await Programs.RunAsync(_scratch.Root, ServerProcess.Command("fsck", "--store", "sqlite:" + name))).Succeeded();

        string Made(string file)
        {
            StoreUrl.Open("sqlite:" + _scratch[file], create: true).Dispose();
            return "sqlite:" + file;
        }
    }

    public void Dispose() => _scratch.Dispose();
}
