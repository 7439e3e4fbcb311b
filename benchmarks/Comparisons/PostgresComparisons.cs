using System.Text;
using Bwmms.Client;
using Npgsql;

namespace Bwmms.Benchmarks;

/// <summary>
/// One server on PostgreSQL, beside a client that talks to the same database itself, with prepared statements: one for each
/// operation, or one for a batch. That client gets its best number of connections, and its create writes no receipt and locks no directory.
/// </summary>
internal static class PostgresComparisons
{
    private const int Depth = BalancerComparisons.Depth;
    private const int Files = 10_000;

    private const string Stat = "SELECT i.* FROM bwmms.entries e JOIN bwmms.inodes i USING (ino) WHERE directory = 1 AND name = $1";

    private const string Create = """
        WITH inode AS (INSERT INTO bwmms.inodes VALUES ($1, 1, 8, 420, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, '', ''))
        INSERT INTO bwmms.entries VALUES (0, $2, $1, 1, 8)
        """;

    private const string StatBatch =
        "SELECT i.* FROM bwmms.entries e JOIN bwmms.inodes i USING (ino) WHERE directory = 1 AND name = ANY ($1)";

    private const string CreateBatch = """
        WITH inode AS (INSERT INTO bwmms.inodes SELECT unnest($1), 1, 8, 420, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, '', '')
        INSERT INTO bwmms.entries SELECT 0, unnest($2), unnest($1), 1, 8
        """;

    public static async Task RunAsync()
    {
        using var postgres = new Postgres();
        using var balancer = await Service.StartBwmmsAsync("balancer", "--store", postgres.Url);
        using var server = await Service.StartBwmmsAsync("mds", "--store", postgres.Url);
        await using var client = await BwmmsClient.ConnectAsync([server.Address]);
        await Task.WhenAll(Enumerable.Range(0, Files).Select(i => client.CreateAsync($"/f{i}")));
        long made = 1L << 40;
        int race = 0;

        // The planner needs statistics, which autovacuum would gather only later.
        await using (var peer = Connect(connections: 1))
        {
            await RunAsync(peer, "ANALYZE");
        }

        await CompareAsync("Cached stat by name", () => client.StatAsync(AnyName()), (peer, count) => count == 1
            ? RunAsync(peer, Stat, Encoding.UTF8.GetBytes(AnyName()))
            : RunAsync(peer, StatBatch, (object)Enumerable.Range(0, count).Select(_ => Encoding.UTF8.GetBytes(AnyName())).ToArray()));
        await CompareAsync("Durable creates", () => client.CreateAsync($"/d{race}/g{Interlocked.Increment(ref made)}"), (peer, count) =>
        {
            long[] inos = [.. Enumerable.Range(0, count).Select(_ => Interlocked.Increment(ref made))];
            byte[][] names = Array.ConvertAll(inos, ino => Encoding.UTF8.GetBytes($"g{ino}"));
            return count == 1 ? RunAsync(peer, Create, inos[0], names[0]) : RunAsync(peer, CreateBatch, inos, names);
        });

        async Task CompareAsync(string work, Func<Task> ours, Func<NpgsqlDataSource, int, Task> theirs)
        {
            await RaceAsync("one statement for each", (Connections: 16, Batch: 1), (Connections: Depth, Batch: 1));
            await RaceAsync("batched statements", (Connections: 1, Batch: Depth), (Connections: 2, Batch: Depth / 2));

            async Task RaceAsync(string name, params (int Connections, int Batch)[] setups)
            {
                List<(double Ours, double Theirs)> results = [];
                foreach (var (connections, batch) in setups)
                {
                    // One directory for all races would outgrow the server's cache of names partway, and slow only the later ones.
                    await client.MakeDirectoryAsync($"/d{++race}");
                    await using var peer = Connect(connections);
                    results.Add(await Race.RatesAsync(
                        () => Race.InFlightAsync(Depth, 100, ours),
                        async () => batch * await Race.InFlightAsync(Depth / batch, 30, () => theirs(peer, batch))));
                }

                var best = results.MaxBy(result => result.Theirs);
                Race.Print($"{work} on PostgreSQL, {Depth} in flight", name, best.Ours, best.Theirs, "/s");
            }
        }

        NpgsqlDataSource Connect(int connections) => NpgsqlDataSource.Create(new NpgsqlConnectionStringBuilder
        {
            Host = "127.0.0.1",
            Port = new Uri(postgres.Url).Port,
            Username = "bwmms",
            Database = "postgres",
            MaxPoolSize = connections,
            MaxAutoPrepare = 8,
            NoResetOnClose = true,
            Timeout = 60,
            GssEncryptionMode = GssEncryptionMode.Disable,
        });
    }

    private static string AnyName() => $"f{Random.Shared.Next(Files)}";

    private static async Task RunAsync(NpgsqlDataSource peer, string sql, params object[] arguments)
    {
        await using var command = peer.CreateCommand(sql);
        command.Parameters.AddRange(Array.ConvertAll(arguments, value => new NpgsqlParameter { Value = value }));
        await command.ExecuteScalarAsync();
    }
}
