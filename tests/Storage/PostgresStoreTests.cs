using System.Security.Cryptography;
using Bwmms.Storage;
using Npgsql;

namespace Bwmms.Tests;

public sealed class PostgresStoreTests(SharedPostgres postgres) : StoreContract, IClassFixture<SharedPostgres>, IAsyncLifetime
{
    private PostgresServer _server;
    private PostgresStore _store;
    private string _url;

    private protected override IStore Store => _store;

    public async ValueTask InitializeAsync()
    {
        _server = await postgres.Server;
        _store = new PostgresStore(_url = await _server.NewDatabaseAsync(), create: true);
    }

    [Fact]
    public async Task A_commit_that_waited_for_a_fence_is_refused_and_no_renewal_waits_for_a_commit()
    {
        uint id = await _store.JoinAsync("host:1", TimeSpan.FromSeconds(5));
        await using var fencer = _server.Connect(_url);
        await fencer.OpenAsync();
        Run(fencer, $"BEGIN; SET search_path = bwmms; SELECT end_writer({id})");
        var commit = _store.CommitAsync(new WriteBatch(id, 1)).AsTask();
        await Eventually.HoldsAsync(async () => await _server.RunAsync("SELECT count(*) FROM pg_locks WHERE NOT granted") is > 0L);

        Assert.True(await _store.RenewAsync(id));
        Run(fencer, "COMMIT");
        Assert.Equal(CommitResult.Fenced, await commit);
    }

    [Fact]
    public async Task A_writer_that_was_cut_off_inside_its_transaction_cannot_hold_up_its_fence()
    {
        uint id = await _store.JoinAsync("host:1", TimeSpan.FromSeconds(5));
        await using var writer = _server.Connect(_url);
        await writer.OpenAsync();
        Run(writer, $"BEGIN; UPDATE bwmms.writers SET last_batch = 1 WHERE incarnation = {id}");
        await Eventually.HoldsAsync(async () =>
            await _server.RunAsync($"SELECT wait_event FROM pg_stat_activity WHERE pid = {writer.ProcessID}") is "ClientRead");

        Assert.True(await _store.ExpelAsync(0, id, renewalCount: 0));
    }

    [Fact]
    public async Task Of_servers_that_commit_one_change_at_once_exactly_one_succeeds()
    {
        uint[] ids = await Task.WhenAll(Enumerable.Range(0, 4).Select(_ => _store.JoinAsync("host:1", TimeSpan.FromSeconds(5)).AsTask()));
        for (int sequence = 1; sequence <= 30; sequence++)
        {
            var results = await Task.WhenAll(ids.Select(id =>
                _store.CommitAsync(new WriteBatch(id, sequence) { Receipts = { new Receipt(5, sequence, sequence, [1]) } }).AsTask()));
            Assert.Single(results, CommitResult.Committed);
        }
    }

    [Fact]
    public async Task A_newer_format_an_empty_database_and_a_bad_url_are_refused_without_showing_the_password()
    {
        await _server.RunAsync("UPDATE bwmms.cluster SET format = format + 1", _url);

        (await Tool.RunAsync("fsck", "--store", _url)).FailedWith(2, "upgrade bwmms");
        (await Tool.RunAsync("fsck", "--store", await _server.NewDatabaseAsync())).FailedWith(2, "has no BWMMS store");
        foreach (string rest in (string[])[$"127.0.0.1:{Programs.FreePort()}/db", "127.0.0.1:x/db", "127.0.0.1/db?hunter2=1",
            "127.0.0.1/db?sslmode=hunter2"])
        {
            var outcome = await Tool.RunAsync("fsck", "--store", $"postgres://me:hunter2@{rest}");
            outcome.FailedWith(2, "store");
            Assert.DoesNotContain("hunter2", outcome.Error);
        }
    }

    [Fact]
    public async Task A_file_system_is_copied_to_PostgreSQL_and_back_whole_and_only_when_it_has_stopped()
    {
        using var scratch = new Scratch();
        var (first, second, third) = ("sqlite:" + scratch["a.db"], await _server.NewDatabaseAsync(), "sqlite:" + scratch["c.db"]);
        (await Tool.RunAsync("replay", Repository.File("samples/small.csv"), "--store", first)).Succeeded();
        using (var store = StoreUrl.Open(first, create: false))
        {
            var file = new InodeRow((await store.ReserveKeysAsync(1, [], 1))[0], InodeKind.File) { Size = 1, ClaimStamp = 1 };
            uint id = await store.JoinAsync("host:1", TimeSpan.FromSeconds(1));
            ContentWrite[] contents = [new PutChunk(file.Key.Ino, 0, SHA256.HashData("x"u8), "x"u8.ToArray()), new ShareChunks(file.Key.Ino, 0, 1)];
            var batch = new WriteBatch(id, 1) { Inodes = { [file.Key.Ino] = file } };
            batch.Contents.AddRange(contents);
            await store.CommitAsync(batch);
            await store.PinAsync(new PinRow(InodeKey.Root, "host:1", "/"));
        }

        (await Tool.RunAsync("store", "copy", first, second)).Succeeded();
        (await Tool.RunAsync("store", "copy", second, third)).Succeeded();

        Assert.Equal(Dump(first), Dump(third));
        (await Tool.RunAsync("store", "copy", first, second)).FailedWith(1, "has been used before");
        using var running = await ServerProcess.StartAsync("mds", "--store", first, "--lease", "5s");
        (await Tool.RunAsync("store", "copy", first, "sqlite:" + scratch["d.db"])).FailedWith(1, "servers are running");

        static string Dump(string url)
        {
            using var store = StoreUrl.Open(url, create: false);
            using var all = store.OpenSnapshot();
            return AnyMessage.Describe((object[])[all.NextIno, all.Inodes(), all.Entries(), all.FreeKeys(), all.Chunks(), all.Pins()]);
        }
    }

    public ValueTask DisposeAsync()
    {
        _store?.Dispose();
        return default;
    }

    private static void Run(NpgsqlConnection connection, string sql)
    {
        using var command = new NpgsqlCommand(sql, connection);
        command.ExecuteNonQuery();
    }
}
