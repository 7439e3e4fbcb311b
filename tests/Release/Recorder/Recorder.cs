namespace Bwmms.Tests;

/// <summary>Writes a release's data. <c>record.sh</c> compiles it into that release's own tests, so "today" is that release here.</summary>
public class Recorder
{
    [Fact]
    public void Messages() => WireSamples.Record().Save(Output("wire.txt"));

    [Fact]
    public async Task Interfaces()
    {
        CommandLineFacts.Observe().WithoutUnreadValues().Save(Output("command-line.txt"));
        LogEventFacts.Observe().Save(Output("log-events.txt"));
        (await OfflineTour.RunAsync()).Save(Output("offline-tour.txt"));
        (await ClusterTour.RunAsync()).Save(Output("cluster-tour.txt"));
    }

    [Fact]
    public async Task Sqlite_store_and_edge_cache()
    {
        using var deployment = new Deployment();
        await FillAsync(deployment, "sqlite", server => FillEdgeAsync(deployment, server));
        Assert.False(File.Exists(deployment.SqlitePath + "-wal"));
        File.Copy(deployment.SqlitePath, Output("sqlite.db"));
    }

    [Fact]
    public async Task Postgres_store()
    {
        using var postgres = await PostgresServer.StartAsync();
        using var deployment = new Deployment { Store = await postgres.NewDatabaseAsync() };
        await FillAsync(deployment, "postgres", _ => Task.CompletedTask);
        var dump = await Programs.RunAsync("/", Programs.Require("pg_dump"), "--inserts", "--no-owner", "--no-privileges", deployment.Store);

        // What is left is plain SQL, without the dump's own comments and its commands for psql.
        File.WriteAllLines(Output("postgres.sql"), dump.Lines.Where(line => line is not (['-', '-', ..] or ['\\', ..])));
    }

    private static string Output(string name) => Path.Join(Environment.GetEnvironmentVariable("BWMMS_RECORD_INTO"), name);

    private static async Task FillAsync(Deployment deployment, string kind, Func<Daemon, Task> whileServing)
    {
        var cluster = await deployment.ClusterAsync(Build.Today, [Build.Today]);
        await using var client = await Deployment.ConnectAsync(cluster[1]);
        var unnamed = await new SampleTree(client).MakeAsync();
        var pin = (await deployment.ToolAsync(cluster[1], "pin", "/odd", "1", "--json")).Json;
        unnamed.Add("pin", $"address={pin.GetProperty("address")}");
        unnamed.Save(Output($"{kind}-unnamed.txt"));
        await whileServing(cluster[1]);
        (await TreeFacts.OfAsync(client)).Save(Output($"{kind}-tree.txt"));
        await cluster[1].StopAsync();
        await cluster[0].StopAsync();
        await deployment.FsckAsync();
    }

    private static async Task FillEdgeAsync(Deployment deployment, Daemon server)
    {
        var edge = await deployment.EdgeAsync(Build.Today, "edge", server, "--consistency", "close-to-open");
        foreach (string route in (string[])[$"/cache{EdgeCacheFacts.Directory}", "/cache/docs/holes?ttl=7m"])
        {
            using var response = await edge.SendAsync("PUT", route);
            response.EnsureSuccessStatusCode();
        }

        await using (var reader = await Deployment.ConnectAsync(edge))
        {
            await TreeFacts.HashAsync(reader, "/docs/holes");
            await TreeFacts.HashAsync(reader, "/docs/holes");
        }

        // After a restart it says only what its directory holds.
        edge = await deployment.ReplaceAsync(edge, Build.Today);
        (await EdgeCacheFacts.OfAsync(edge)).Save(Output("edge.txt"));
        await edge.StopAsync();
        Directory.CreateDirectory(Output("edge/blobs"));
        foreach (string file in Directory.GetFiles(deployment.Scratch["edge"], "*", SearchOption.AllDirectories))
        {
            File.Copy(file, Output(Path.GetRelativePath(deployment.Scratch.Root, file)));
        }
    }
}
