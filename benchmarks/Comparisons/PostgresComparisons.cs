using System.Text;
using Bwmms.Client;
using Bwmms.Storage;
using Npgsql;

namespace Bwmms.Benchmarks;

/// <summary>
/// One server on PostgreSQL, beside a client that talks to the same database itself, with one prepared statement for each
/// operation. That client gets the better of two pool sizes, and its create writes no receipt and locks no directory.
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

    public static async Task RunAsync()
    {
        using var postgres = new Postgres();
        using var balancer = await Service.StartBwmmsAsync("balancer", "--store", postgres.Url);
        using var server = await Service.StartBwmmsAsync("mds", "--store", postgres.Url);
        await using var client = await BwmmsClient.ConnectAsync([server.Address]);
        await Task.WhenAll(Enumerable.Range(0, Files).Select(i => client.CreateAsync($"/f{i}")));
        long made = 1L << 40;
        await CompareAsync("Stat by name", () => client.StatAsync(AnyName()), peer => RunAsync(peer, Stat, Encoding.UTF8.GetBytes(AnyName())));
        await CompareAsync(
            "Durable creates",
            () => client.CreateAsync($"g{Interlocked.Increment(ref made)}"),
            peer => Interlocked.Increment(ref made) is var ino ? RunAsync(peer, Create, ino, Encoding.UTF8.GetBytes($"g{ino}")) : Task.CompletedTask);

        async Task CompareAsync(string work, Func<Task> ours, Func<NpgsqlDataSource, Task> theirs)
        {
            List<(double Ours, double Theirs)> results = [];
            foreach (int connections in (int[])[16, Depth])
            {
                var settings = PostgresUrl.Parse(postgres.Url);
                (settings.MaxPoolSize, settings.MaxAutoPrepare, settings.NoResetOnClose, settings.Timeout) = (connections, 8, true, 60);
                settings.GssEncryptionMode = GssEncryptionMode.Disable;
                await using var peer = NpgsqlDataSource.Create(settings);
                results.Add(await Race.RatesAsync(
                    () => Race.InFlightAsync(Depth, 100, ours), () => Race.InFlightAsync(Depth, 30, () => theirs(peer))));
            }

            var best = results.MaxBy(result => result.Theirs);
            Race.Print($"{work} on PostgreSQL, {Depth} in flight", "one statement for each", best.Ours, best.Theirs, "/s");
        }
    }

    private static string AnyName() => $"f{Random.Shared.Next(Files)}";

    private static async Task RunAsync(NpgsqlDataSource peer, string sql, params object[] arguments)
    {
        await using var command = peer.CreateCommand(sql);
        command.Parameters.AddRange(Array.ConvertAll(arguments, value => new NpgsqlParameter { Value = value }));
        await command.ExecuteScalarAsync();
    }
}
