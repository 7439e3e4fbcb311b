using Bwmms.Storage;
using Microsoft.Data.Sqlite;

namespace Bwmms.Tests;

public sealed class SqliteStoreTests : StoreContract, IDisposable
{
    private readonly Scratch _scratch = new();
    private readonly SqliteStore _store;

    public SqliteStoreTests() => _store = new SqliteStore(_scratch["store.db"], create: true);

    private protected override IStore Store => _store;

    [Fact]
    public void A_newer_format_is_refused()
    {
        using (var session = new SqliteSession(_scratch["store.db"], SqliteOpenMode.ReadWrite))
        {
            session.Script($"PRAGMA user_version = {SqliteSchema.FormatVersion + 1}");
        }

        Assert.Contains("upgrade bwmms", Assert.Throws<StoreException>(() => new SqliteStore(_scratch["store.db"], create: true)).Message);
    }

    [Fact]
    public void Somebody_elses_file_is_refused_and_left_as_it_was()
    {
        using (var session = new SqliteSession(_scratch["other.db"], SqliteOpenMode.ReadWriteCreate))
        {
            session.Script("CREATE TABLE recipes (name TEXT)");
        }

        foreach (string path in new[] { _scratch["other.db"], _scratch.Write("notes.txt", new string('x', 5000)) })
        {
            byte[] before = File.ReadAllBytes(path);
            Assert.Throws<StoreException>(() => new SqliteStore(path, create: true));
            Assert.Equal(before, File.ReadAllBytes(path));
        }
    }

    [Fact]
    public async Task Stores_that_start_together_on_a_new_file_share_it()
    {
        uint[] ids = await Task.WhenAll(Enumerable.Range(0, 6).Select(_ => Task.Run(async () =>
        {
            using var store = new SqliteStore(_scratch["new.db"], create: true);
            return await store.JoinAsync("host:1", TimeSpan.FromSeconds(1));
        })));
        Assert.Equal([1u, 2, 3, 4, 5, 6], ids.Order().ToArray());
    }

    [Fact]
    public async Task Writes_that_wait_together_share_a_durable_transaction_and_urgent_ones_go_first()
    {
        var session = new SqliteSession(_scratch["store.db"], SqliteOpenMode.ReadWrite);
        SqliteSchema.Prepare(session, "store.db", create: false);
        Assert.Equal((2, "wal"), (session.Number("PRAGMA synchronous"), session.One("PRAGMA journal_mode", row => row.GetString(0))));
        using var writer = new SqliteWriter(session);
        using var other = new SqliteSession(_scratch["store.db"], SqliteOpenMode.ReadWrite);
        Assert.True(other.TryBeginWrite());

        var ordinary = writer.Write(Count).AsTask();
        var urgent = writer.Write(Count, urgent: true).AsTask();
        other.Execute("COMMIT");
        Assert.Equal(((1, 0), (2, 0)), (await urgent, await ordinary));
    }

    [Fact]
    public async Task A_caller_that_waits_for_the_writer_to_be_free_joins_its_next_transaction()
    {
        using var writer = new SqliteWriter(new SqliteSession(_scratch["store.db"], SqliteOpenMode.ReadWrite));
        Assert.True(writer.WaitUntilFreeAsync().IsCompleted);

        // This runs within the first transaction.
        var (wasFree, queued, waited) = await writer.Write(_ =>
        {
            var free = writer.WaitUntilFreeAsync();
            return (free.IsCompleted, writer.Write(Count).AsTask(), WriteAfterAsync(free));
        });
        Assert.Equal((false, (1, 0), (2, 0)), (wasFree, await queued, await waited));

        async Task<(long?, long?)> WriteAfterAsync(Task free)
        {
            await free;
            return await writer.Write(Count);
        }
    }

    public void Dispose()
    {
        _store.Dispose();
        _scratch.Dispose();
    }

    /// <summary>Raises a count, and returns it as the transaction sees it and as it is committed.</summary>
    private (long?, long?) Count(SqliteSession inside) =>
        (inside.Number("UPDATE cluster SET beat = beat + 1 RETURNING beat"), _store.ReadRosterAsync().AsTask().Result.Balancer.RenewalCount);
}
