using Npgsql;

namespace Bwmms.Storage;

/// <summary>
/// A connection pool for one kind of call. Membership has its own, so that a lease renewal never queues behind load, and a short timeout,
/// so that a renewal is retried soon after a failover.
/// </summary>
internal sealed record Lane(int Connections, TimeSpan Timeout)
{
    public static readonly Lane Membership = new(3, TimeSpan.FromSeconds(2));
    public static readonly Lane Reads = new(8, TimeSpan.FromSeconds(10));
    public static readonly Lane Writes = new(4, TimeSpan.FromSeconds(30));
}

/// <summary>
/// All of this process's connections to one run of a PostgreSQL server, from its start or promotion to its end. They are replaced
/// together, so the process never reads from an old primary after it has written to a new one.
/// </summary>
internal sealed class PostgresPrimary : IDisposable
{
    private const int MaxTries = 5;

    private static readonly PostgresStatement<bool> EmptyWrite = new(StatementKind.Write, "SELECT", _ => true, []);

    private readonly Dictionary<Lane, PostgresPool> _pools;
    private readonly string? _transactionSetup;
    private readonly CancellationTokenSource _replaced = new();
    private volatile bool _hasCommitted;

    public PostgresPrimary(PostgresSettings settings, PostgresProbe server)
    {
        Server = server;
        _transactionSetup = server.IsPooled ? PostgresSession.SetupForTransaction(server) : null;
        string? sessionSetup = server.IsPooled ? null : PostgresSession.SetupForSession(server);
        _pools = ((Lane[])[Lane.Membership, Lane.Reads, Lane.Writes])
            .ToDictionary(lane => lane, lane => new PostgresPool(settings, server.Address, lane.Connections, sessionSetup));
    }

    public PostgresProbe Server { get; }

    /// <summary>
    /// Commits once before the first read, to prove that this server is the real primary. A superseded primary still answers reads, but
    /// cannot commit, because it has lost its standby. The commit also confirms any unreplicated commits that a restart made visible.
    /// </summary>
    public Task ProveAsync(Lane lane) => _hasCommitted ? Task.CompletedTask : RunAsync(lane, EmptyWrite);

    public async Task<PostgresResult<T>> RunAsync<T>(Lane lane, PostgresStatement<T> statement)
    {
        for (int tries = 1; ; tries++)
        {
            try
            {
                var result = await _pools[lane]
                    .UseAsync((connection, cancel) => statement.RunAsync(connection, _transactionSetup, cancel), lane.Timeout, _replaced.Token)
                    .ConfigureAwait(false);
                if (statement.Kind == StatementKind.Write)
                {
                    _hasCommitted = true;
                }

                return result;
            }
            catch (StoreException error) when (tries < MaxTries && error.InnerException is
                PostgresException { SqlState: PostgresErrorCodes.SerializationFailure or PostgresErrorCodes.DeadlockDetected })
            {
                // PostgreSQL rolled the whole transaction back, so it is safe to try again.
            }
            catch (TimeoutException)
            {
                string hint = Server.WaitsForStandby && statement.Kind != StatementKind.PlainRead ? "; is its synchronous standby down?" : "";
                throw PostgresErrors.At(Server.Address, $"no answer within {lane.Timeout.TotalSeconds} s{hint}");
            }
            catch (OperationCanceledException)
            {
                throw Replaced();
            }
        }
    }

    public StoreException Replaced() => PostgresErrors.At(Server.Address, "it is no longer in use");

    public void Dispose()
    {
        _replaced.Cancel();
        foreach (var pool in _pools.Values)
        {
            pool.Dispose();
        }
    }
}
