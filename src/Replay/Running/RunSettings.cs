using Bwmms.Client;

namespace Bwmms.Replay;

/// <summary>
/// How a trace is replayed. <paramref name="KeepsDetail"/> collects what a report needs, and costs a little time on each operation.
/// </summary>
internal sealed record RunSettings(int Concurrency = 1, bool Seed = true, int Padding = 0, bool KeepsDetail = false)
{
    public ClientOptions Client { get; init; } = new();

    /// <summary>
    /// How many replay clients the trace's clients are spread over. Each has its own connections and hints. Null means one for each server.
    /// </summary>
    public int? Clients { get; init; }

    /// <summary>Whether each replay client has a cache.</summary>
    public bool ClientCache { get; init; }

    /// <summary>Records the servers' traffic to the balancer, if the servers run in this process.</summary>
    public TrafficLedger? Ledger { get; init; }

    /// <summary>The loop that the servers run on under the memory engine. Null if they are reached through sockets.</summary>
    public EventLoop? Loop { get; init; }

    /// <summary>The store was filled with what the trace needs before the servers started, so nothing is left to seed.</summary>
    public bool IsStoreFilled { get; init; }

    public RunSettings WithRouting(string routing) => this with { Client = Client with { DirectRouting = routing == RunResult.DirectRouting } };
}
