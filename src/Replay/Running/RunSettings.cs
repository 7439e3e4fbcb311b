using Bwmms.Client;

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

    /// <summary>What the servers run on, under the memory engine. Null if they are reached through sockets.</summary>
    public EventLoop? Loop { get; init; }

    /// <summary>The store was filled with what the trace needs before the servers started, so nothing is left to seed.</summary>
    public bool IsStoreFilled { get; init; }

    public RunSettings WithRouting(string routing) => this with { Client = Client with { DirectRouting = routing == RunResult.DirectRouting } };
}
