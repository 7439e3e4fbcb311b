using System.Diagnostics;
using Bwmms.Client;
using Bwmms.MdtCache;
using Bwmms.Protocol;

namespace Bwmms.Replay;

/// <summary><paramref name="KeepsDetail"/> is for a report, and costs a little time on each operation.</summary>
internal sealed record RunSettings(int Concurrency = 1, bool Seed = true, int Padding = 0, bool KeepsDetail = false)
{
    public ClientOptions Client { get; init; } = new();

    /// <summary>How many clients, each with its own connections and hints, share the trace's clients. Null is one for each server.</summary>
    public int? Clients { get; init; }

    /// <summary>Each of the clients that replay has a cache.</summary>
    public bool ClientCache { get; init; }

    /// <summary>What the servers report to, if they are in this process.</summary>
    public TrafficLedger? Ledger { get; init; }

    public RunSettings WithRouting(string routing) => this with { Client = Client with { DirectRouting = routing == RunResult.DirectRouting } };
}

/// <summary>Hears how far a stage has come. It may be called from any thread, for every operation.</summary>
internal delegate void ProgressListener(string stage, long done, long total);

/// <summary>A cluster that is seeded for a trace, and the clients that replay on it.</summary>
internal sealed class Replayer(RunSettings settings, ProgressListener progress, CancellationToken cancellationToken) : IAsyncDisposable
{
    private const int MaxClientsRemembered = 1 << 17;

    private readonly List<BwmmsClient> _clients = [];
    private readonly Dictionary<string, int> _serverOfClient = [];
    private BwmmsClient? _control;
    private Seeder? _seeder;

    /// <summary>One run of a trace: seed, empty every cache, replay, and read the servers' counters.</summary>
    /// <exception cref="BwmmsException">The cluster cannot be reached, or stopped answering.</exception>
    public static async Task<RunResult> RunAsync(
        Trace trace, IReadOnlyList<string> addresses, RunSettings settings, ProgressListener progress, CancellationToken cancellationToken)
    {
        await using var replayer = new Replayer(settings, progress, cancellationToken);
        await replayer.PrepareAsync(trace, addresses);
        return await replayer.PassAsync(trace);
    }

    /// <summary>Seeds what the trace needs, empties every cache, and connects the clients, to each server in turn.</summary>
    public async Task PrepareAsync(Trace trace, IReadOnlyList<string> addresses)
    {
        _control = await BwmmsClient.ConnectAsync(addresses, settings.Client, cancellationToken);
        long toSeed = Seeder.Count(trace.Seed, settings.Padding);
        _seeder = new Seeder(_control, settings.Padding, done => progress("seeding", done, toSeed), cancellationToken);
        await _seeder.RunAsync(trace.Seed, make: settings.Seed);
        await _control.CallAsync<Done>(new DropCaches(WholeCluster: true), cancellationToken);
        var servers = (await StatusAsync()).Servers;
        while (_clients.Count < (settings.Clients ?? servers.Count))
        {
            var options = settings.Client with { CacheBytes = settings.ClientCache ? CacheOptions.UsualBytes : 0 };
            string home = servers[_clients.Count % servers.Count].Member.Address;
            _clients.Add(await BwmmsClient.ConnectAsync([home, .. addresses], options, cancellationToken));
        }
    }

    /// <summary>A later pass finds the servers and the clients as the one before left them. The client caches' counts are of all passes.</summary>
    public async Task<RunResult> PassAsync(Trace trace)
    {
        var before = await StatusAsync();
        settings.Ledger?.Take();
        long start = Stopwatch.GetTimestamp();
        var tally = await ReplayAsync(trace, _seeder!.Keys);
        var elapsed = Stopwatch.GetElapsedTime(start);
        var after = await StatusAsync();
        var counts = await Task.WhenAll(_clients.Select(client => client.OnStrandAsync(() => ValueTask.FromResult(client.Cache.Counts))));
        return RunResult.From(tally, elapsed, before, after) with
        {
            Routing = settings.Client.DirectRouting ? RunResult.DirectRouting : RunResult.FixedRouting,
            Seeded = _seeder.Made,
            ClientCache = settings.ClientCache ? counts.Aggregate((sum, next) => sum + next) : null,
            Detail = tally.Detail(before.Servers.Select(server => server.Member.Incarnation), settings.Ledger?.Take()),
            FirstTouchCeiling = settings.Seed ? trace.FirstTouchCeiling : null,
        };
    }

    public async ValueTask DisposeAsync()
    {
        foreach (var client in _clients.Append(_control).OfType<BwmmsClient>())
        {
            await client.DisposeAsync();
        }
    }

    private Task<ClusterStatus> StatusAsync() => _control!.CallAsync<ClusterStatus>(new StatusQuery(WholeCluster: true), cancellationToken);

    private async Task<Tally> ReplayAsync(Trace trace, Dictionary<string, InodeKey> keys)
    {
        var tally = new Tally(settings.KeepsDetail ? new Profile(trace.Summary.Operations) : null);
        await Scheduler.RunAsync(trace, settings.Concurrency, async (operation, index) =>
        {
            var runner = new OperationRunner(ClientFor(operation, index), keys, cancellationToken);
            long start = Stopwatch.GetTimestamp();
            var reply = await runner.RunAsync(operation);
            progress("replaying", tally.Record(operation, index, reply, runner.Waited, Stopwatch.GetElapsedTime(start)), trace.Summary.Operations);
        });
        return tally;
    }

    /// <summary>Each of the trace's clients starts from one server, as a real one does. Nameless operations go round.</summary>
    private BwmmsClient ClientFor(in TraceOperation operation, long index)
    {
        if (operation.Client.Length == 0)
        {
            return _clients[(int)(index % _clients.Count)];
        }

        lock (_serverOfClient)
        {
            if (!_serverOfClient.TryGetValue(operation.Client, out int server))
            {
                // A long strace log has processes without end, and nearly all of them are over.
                if (_serverOfClient.Count == MaxClientsRemembered)
                {
                    _serverOfClient.Clear();
                }

                _serverOfClient.Add(operation.Client, server = _serverOfClient.Count % _clients.Count);
            }

            return _clients[server];
        }
    }
}
