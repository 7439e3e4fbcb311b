using Bwmms.Storage;

namespace Bwmms.Tests;

public sealed class PgBouncerTests(SharedPostgres postgres) : IClassFixture<SharedPostgres>
{
    [Theory]
    [InlineData("pool_mode = session\ndefault_pool_size = 40")]
    [InlineData("pool_mode = session\ndefault_pool_size = 40\nignore_startup_parameters = options")]
    [InlineData("pool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1")]
    [InlineData("pool_mode = transaction\ndefault_pool_size = 3\nserver_reset_query_always = 1\nignore_startup_parameters = options")]
    public async Task A_cluster_runs_behind_it_and_every_write_has_the_settings_that_safety_needs(string settings)
    {
        var server = await postgres.Server;
        using var pooler = await PgBouncer.StartAsync(server, settings);
        string direct = await server.NewDatabaseAsync(), database = direct.Split('/')[^1];
        foreach (string unsafely in (string[])
            ["synchronous_commit = off", "default_transaction_isolation = 'repeatable read'", "client_min_messages = error", "search_path = public"])
        {
            await server.RunAsync($"ALTER DATABASE {database} SET {unsafely}");
        }

        StoreUrl.Open(pooler.Before(direct), create: true).Dispose();
        await server.RunAsync(
            """
            CREATE TABLE public.seen (settings text);
            CREATE FUNCTION public.note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
              INSERT INTO public.seen SELECT concat_ws(', ',
                current_setting('synchronous_commit'), current_setting('transaction_isolation'), current_setting('client_min_messages'));
              RETURN NULL;
            END $$;
            CREATE TRIGGER note AFTER INSERT ON bwmms.entries EXECUTE FUNCTION public.note();
            CREATE TRIGGER note AFTER INSERT OR UPDATE OR DELETE ON bwmms.members EXECUTE FUNCTION public.note();
            """,
            direct);

        var replay = await Tool.RunAsync("replay", Repository.File("samples/small.csv"), "--store", pooler.Before(direct), "--json");

        Assert.Equal(0, replay.Run.Number("mismatches"));
        Assert.Equal("on, read committed, warning", await server.RunAsync("SELECT string_agg(DISTINCT settings, '; ') FROM public.seen", direct));
        Assert.StartsWith("clean", (await Tool.RunAsync("fsck", "--store", pooler.Before(direct))).Succeeded().Out);
    }

    [Fact]
    public async Task An_address_that_moves_from_the_server_to_a_pooler_is_noticed()
    {
        var server = await postgres.Server;
        using var pooler = await PgBouncer.StartAsync(server, "pool_mode = transaction\nserver_reset_query_always = 1");
        using var address = new TcpProxy(server.Port);
        using var store = StoreUrl.Open((await server.NewDatabaseAsync()).Replace($":{server.Port}/", $":{address.Port}/"), create: true);
        uint id = await Stores.EventuallyAsync(() => store.JoinAsync("host:1", TimeSpan.FromMinutes(1)));

        address.MoveTo(pooler.Port);

        // More calls in a row than there are connections, so some would find their prepared statement gone.
        await Eventually.HoldsAsync(async () => null == await Stores.ErrorOfAsync(async () =>
        {
            for (int call = 0; call < 10; call++)
            {
                Assert.True(await store.RenewAsync(id));
            }
        }));
    }

    [Fact]
    public async Task Statement_pooling_is_refused_with_its_cause()
    {
        var server = await postgres.Server;
        using var pooler = await PgBouncer.StartAsync(server, "pool_mode = statement");
        string direct = await server.NewDatabaseAsync();
        StoreUrl.Open(direct, create: true).Dispose();

        (await Tool.RunAsync("fsck", "--store", pooler.Before(direct))).FailedWith(2, "statement pooling");
    }

    [Fact]
    public async Task A_store_that_was_laid_out_in_public_is_opened_there()
    {
        var server = await postgres.Server;
        string url = await server.NewDatabaseAsync();
        (await Tool.RunAsync("replay", Repository.File("samples/small.csv"), "--store", url)).Succeeded();
        string before = (await Tool.RunAsync("fsck", "--store", url)).Succeeded().Out;

        // What release 0.1.0 left when a pooler dropped its startup options.
        await server.RunAsync("DROP SCHEMA public; ALTER SCHEMA bwmms RENAME TO public; CREATE SCHEMA bwmms", url);

        StoreUrl.Open(url, create: true).Dispose();
        Assert.Equal(before, (await Tool.RunAsync("fsck", "--store", url)).Succeeded().Out);
    }

    [Fact]
    public async Task A_database_that_goes_back_in_time_behind_it_is_refused()
    {
        using var server = await PostgresServer.StartAsync();
        using var pooler = await PgBouncer.StartAsync(server, "pool_mode = transaction");
        using var store = StoreUrl.Open(pooler.Before("/postgres"), create: true);
        uint id = await Stores.EventuallyAsync(() => store.JoinAsync("host:1", TimeSpan.FromMinutes(1)));
        server.Kill();
        (await Programs.RunAsync("/", "cp", "-a", server.Data, server.Data + ".old")).Succeeded();
        await server.RestartAsync();
        await Stores.EventuallyAsync(() => store.CommitAsync(Stores.WithFile(id, 7)));

        server.Kill();
        Directory.Delete(server.Data, recursive: true);
        Directory.Move(server.Data + ".old", server.Data);
        await server.RestartAsync();

        await Stores.RefusesAsync(() => store.ReadInodeAsync(7), "is behind");
    }
}
