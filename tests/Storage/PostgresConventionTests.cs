using Bwmms.Storage;

namespace Bwmms.Tests;

/// <summary>A URL, a service and the environment lead to the server that libpq would open.</summary>
public sealed class PostgresConventionTests(SharedPostgres postgres) : IClassFixture<SharedPostgres>
{
    /// <summary>Nothing listens on CLOSED. Variables are apart by spaces.</summary>
    [Theory]
    [InlineData("postgres://", "PGHOST=FOLDER PGPORT=OPEN PGDATABASE=STORE PGUSER=bwmms")]
    [InlineData("postgres://bwmms@127.0.0.1:OPEN", "PGDATABASE=STORE")]
    [InlineData("postgres://bwmms@127.0.0.1:OPEN/STORE", "PGHOST=/nowhere PGPORT=CLOSED PGDATABASE=other PGUSER=other")]
    [InlineData("postgres://bwmms@:OPEN/STORE", "PGHOSTADDR=127.0.0.1 PGHOST=/nowhere")]
    [InlineData("postgres://", "PGSERVICE=files PGSERVICEFILE=SERVICES PGPORT=CLOSED")]
    [InlineData("postgres://?service=files", "HOME=SCRATCH")]
    [InlineData("postgres://:OPEN?service=closed", "HOME=SCRATCH")]
    [InlineData("postgres://bwmms@127.0.0.1:CLOSED/STORE?port=OPEN", "")]
    [InlineData("postgres://bwmms@:OPEN/STORE?host=", "")]
    [InlineData("postgres://bwmms@ENCODED:OPEN/STORE", "")]
    [InlineData("postgres://bwmms@/STORE?host=127.0.0.1,127.0.0.1&port=CLOSED,OPEN", "")]
    [InlineData("postgres://bwmms@/STORE?host=127.0.0.1:CLOSED,127.0.0.1:OPEN", "")]
    [InlineData("postgres://secretive:what?now@127.0.0.1:OPEN/STORE", "")]
    [InlineData("postgres://secretive@127.0.0.1:OPEN/STORE", "PGPASSWORD=what?now")]
    public async Task The_store_is_found(string url, string environment)
    {
        var server = await postgres.Server;
        using var scratch = new Scratch();
        string direct = await server.NewDatabaseAsync(), closed = $"{Programs.FreePort()}";
        StoreUrl.Open(direct, create: true).Dispose();
        if (await server.RunAsync("SELECT true FROM pg_roles WHERE rolname = 'secretive'") is null)
        {
            await server.RunAsync("CREATE ROLE secretive SUPERUSER LOGIN PASSWORD 'what?now'");
            string rules = Path.Join(server.Data, "pg_hba.conf");
            File.WriteAllText(rules, "host all secretive samenet scram-sha-256\n" + File.ReadAllText(rules));
            await server.RestartAsync();
        }

        scratch.Write(".pg_service.conf", Fill("""
            # Both are on this machine.
            [closed]
            host=FOLDER
            port=CLOSED
            user=bwmms
            dbname=STORE

            [files]
            host=127.0.0.1
            port=OPEN
            user=bwmms
            dbname=STORE
            """));
        var variables = environment.Split(' ', StringSplitOptions.RemoveEmptyEntries).Select(pair => pair.Split('='))
            .ToDictionary(pair => pair[0], pair => Fill(pair[1]));

        Assert.StartsWith("clean", (await Tool.RunAsync(variables, "fsck", "--store", Fill(url))).Succeeded().Out);

        string Fill(string text) => text.Replace("OPEN", $"{server.Port}").Replace("CLOSED", closed).Replace("STORE", direct.Split('/')[^1])
            .Replace("FOLDER", server.SocketFolder).Replace("ENCODED", Uri.EscapeDataString(server.SocketFolder))
            .Replace("SERVICES", scratch[".pg_service.conf"]).Replace("SCRATCH", scratch.Root);
    }
}
