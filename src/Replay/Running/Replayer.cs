using System.Diagnostics;
using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Replay;

/// <summary>A cluster that is seeded for a trace, and the clients that replay on it.</summary>
internal sealed class Replayer(RunSettings settings, ProgressListener progress, CancellationToken stop) : IAsyncDisposable
{
    private const int MaxClientsRemembered = 1 << 17;
    private static readonly TimeSpan StatusTimeoutAfterStop = TimeSpan.FromSeconds(5);

    private readonly List<IReplayClient> _clients = [];
    private readonly Dictionary<string, int> _serverOfClient = [];
    private IReplayClient? _control;
    private Seeder? _seeder;

    /// <summary>One run of a trace: seed, empty every cache, replay, and read the servers' counters.</summary>
    /// <exception cref="BwmmsException">The cluster cannot be reached, or stopped answering.</exception>
    /// <exception cref="OperationCanceledException">It was stopped before any operation had ended. Later, the result is partial.</exception>
    public static async Task<RunResult> RunAsync(
        Trace trace, IReadOnlyList<string> addresses, RunSettings settings, ProgressListener progress, CancellationToken stop)
    {
        await using var replayer = new Replayer(settings, progress, stop);
        await replayer.PrepareAsync(trace, addresses);
        return await replayer.PassAsync(trace);
    }

    /// <summary>Seeds what the trace needs, empties every cache, and connects the clients, which are spread over the servers in turn.</summary>
    public async Task PrepareAsync(Trace trace, IReadOnlyList<string> addresses)
    {
        _control = await ConnectAsync(addresses, settings.Client);
        long toSeed = Seeder.Count(trace.Seed, settings.Padding);
        _seeder = new Seeder(_control, settings.Padding, done => progress(Stage.Seeding, done, toSeed), stop);
        await _seeder.RunAsync(trace.Seed, make: settings is { Seed: true, IsStoreFilled: false });
        await _control.RequireAsync<Done>(new DropCaches(WholeCluster: true), stop);
        var servers = (await StatusAsync(stop)).Servers;
        while (_clients.Count < (settings.Clients ?? servers.Count))
        {
            var options = settings.Client with { CacheBytes = settings.ClientCache ? CacheOptions.UsualBytes : 0 };
            _clients.Add(await ConnectAsync([servers[_clients.Count % servers.Count].Member.Address, .. addresses], options));
        }
    }

    /// <summary>
    /// Replays the trace once. A later pass starts with the caches that the pass before left. The client caches' counts cover all passes so far.
    /// </summary>
    public async Task<RunResult> PassAsync(Trace trace)
    {
        var before = await StatusAsync(stop);
        settings.Ledger?.Take();
        var tally = new Tally(settings.KeepsDetail ? new Profile(trace.Summary.Operations) : null);
        long start = Stopwatch.GetTimestamp();
        var middle = await ReplayAsync(trace, tally);
        var elapsed = Stopwatch.GetElapsedTime(start);
        var after = await LastStatusAsync();
        var counts = await Task.WhenAll(_clients.Select(client => client.CountsAsync()));
        bool isPartial = tally.Operations < trace.Summary.Operations;
        return RunResult.From(tally, elapsed, before, after) with
        {
            Engine = settings.Loop is null ? RunResult.ClusterEngine : RunResult.MemoryEngine,
            Partial = isPartial,
            Routing = settings.Client.DirectRouting ? RunResult.DirectRouting : RunResult.FixedRouting,
            Seeded = settings.IsStoreFilled ? Seeder.Count(trace.Seed, padding: 0) : _seeder!.Made,
            Cold = middle is null ? null : Phase.Between(new Checkpoint(0, 0, before), middle),
            Warm = middle is null ? null : Phase.Between(middle, new Checkpoint(tally.Operations, tally.Waited, after)),
            ClientCache = settings.ClientCache ? counts.Aggregate((sum, next) => sum + next) : null,
            Detail = tally.Detail(before.Servers.Select(server => server.Member.Incarnation), settings.Ledger?.Take()),
            FirstTouchCeiling = settings.Seed && !isPartial ? trace.Touches?.Ceiling : null,
        };
    }

    public async ValueTask DisposeAsync()
    {
        foreach (var client in _clients.Append(_control).OfType<IReplayClient>())
        {
            await client.DisposeAsync();
        }
    }

    private async Task<IReplayClient> ConnectAsync(IReadOnlyList<string> addresses, ClientOptions options) => settings.Loop is { } loop
        ? await MemoryClient.ConnectAsync(loop, addresses, options)
        : new SocketClient(await BwmmsClient.ConnectAsync(addresses, options, stop));

    private Task<ClusterStatus> StatusAsync(CancellationToken until) =>
        _control!.RequireAsync<ClusterStatus>(new StatusQuery(WholeCluster: true), until);

    /// <summary>
    /// Reads the final counters. After a stop it waits only briefly, because the user may have stopped the run for a cluster that hangs.
    /// </summary>
    private async Task<ClusterStatus> LastStatusAsync()
    {
        using var giveUp = new CancellationTokenSource();
        using var onStop = stop.Register(() => giveUp.CancelAfter(StatusTimeoutAfterStop));
        return await StatusAsync(giveUp.Token);
    }

    /// <summary>
    /// Runs the trace, and returns the counters at its middle. Null if the run did not get past the middle, or does not use the memory engine,
    /// the only one in which reading the counters costs nothing.
    /// </summary>
    private async Task<Checkpoint?> ReplayAsync(Trace trace, Tally tally)
    {
        Checkpoint? middle = null;
        using var scheduler = new Scheduler(trace, settings.Concurrency, operations => RunAsync(operations, tally, trace.Summary.Operations));
        try
        {
            if (settings.Loop is not null && trace.Summary.FirstHalf > 0)
            {
                await scheduler.RunUntilAsync(trace.Summary.FirstHalf);
                middle = new Checkpoint(tally.Operations, tally.Waited, await StatusAsync(stop));
            }

            await scheduler.RunUntilAsync(trace.Summary.Operations);
        }
        catch (OperationCanceledException) when (stop.IsCancellationRequested && tally.Operations > 0)
        {
            // The run was stopped. The tally has the partial result.
        }

        return middle?.Operations < tally.Operations ? middle : null;
    }

    private async Task RunAsync(IEnumerable<(TraceOperation Operation, long Index)> operations, Tally tally, long total)
    {
        foreach (var (operation, index) in operations)
        {
            var (client, request) = (ClientFor(operation, index), OperationRunner.AsOneRequest(operation, _seeder!.Keys));
            var runner = request is null ? new OperationRunner(client, stop) : null;
            long? start = settings.Loop is null ? Stopwatch.GetTimestamp() : null;
            var reply = runner is null
                ? BwmmsClient.Expect<FsReply>(await client.CallAsync(request!, stop))
                : await runner.RunAsync(operation.Verb, operation.Path);
            var latency = start is null ? (TimeSpan?)null : Stopwatch.GetElapsedTime(start.Value);
            progress(Stage.Replaying, tally.Record(operation, index, reply, runner?.Waited ?? reply.Waited, latency), total);
        }
    }

    /// <summary>
    /// Each of the trace's clients always uses the same replay client, and so starts from one server, as a real client does. Operations that
    /// name no client are dealt out in turn.
    /// </summary>
    private IReplayClient ClientFor(in TraceOperation operation, long index)
    {
        if (operation.Client.Length == 0)
        {
            return _clients[(int)(index % _clients.Count)];
        }

        lock (_serverOfClient)
        {
            if (!_serverOfClient.TryGetValue(operation.Client, out int server))
            {
                // A long strace log has an unbounded number of processes, and nearly all have exited, so the table can be cleared.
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
