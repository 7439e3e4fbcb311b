using Bwmms.Protocol;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Client;

internal enum EdgeState
{
    /// <summary>It answers, or has been silent for no longer than a restart takes.</summary>
    Expected,

    /// <summary>It has been silent for the client's timeout, and so has everything else. The fault is probably at the client's end.</summary>
    Unreachable,

    /// <summary>It has been silent for some leases, while a server answers, or another edge that has the servers.</summary>
    Gone,
}

/// <summary>Retries the operations that only one edge can serve: write-backs under its grants, and syncs with its write verifiers.</summary>
/// <remarks>
/// Such an operation may wait at the edge for as long as the WAN needs, so a slow answer is no sign of trouble. Instead the link pings the
/// edge while it has operations, and fails their tries when a ping goes unanswered.
/// </remarks>
internal sealed class EdgeLink(Node node, Endpoints others, string address, ClientOptions options)
{
    private const int LeasesOfSilence = 3;

    private OutboundConnection? _connection;
    private int _operations;
    private bool _isPinging;

    public EdgeState State { get; private set; }

    /// <summary>
    /// The sequence numbers of the write-backs to this edge that have not ended. No server sees those, and one may wait for ever, so they must
    /// not hold down the floor of other changes: the store would keep all the client's later receipts.
    /// </summary>
    public LinkedList<long> OpenChanges { get; } = new();

    public OutboundConnection Connection =>
        _connection = _connection is { Closed: null } ? _connection : new OutboundConnection(node, address, others.StoreId);

    /// <summary>Goes on after an operation's first try has ended in <paramref name="failure"/>.</summary>
    public async Task<Message> RetryAsync(Operation operation, Failure failure, TimeSpan longestTry)
    {
        _operations++;
        if (!_isPinging)
        {
            (_isPinging, State) = (true, EdgeState.Expected);
            node.Spawn(PingAsync);
        }

        Message reply = failure;
        for (int attempt = 0; reply is Failure { IsFinal: false }; attempt++)
        {
            await node.BackOff(attempt);

            // The link's state may be older than the operation, so one retry is made whatever it says.
            if (node.IsStopping || operation.Retries.Abandoned.IsCancellationRequested || (attempt > 0 && !operation.Retries.KeepsTrying!()))
            {
                break;
            }

            reply = await Connection.CallAsync(operation.ToRequest(), node.In(longestTry));
        }

        _operations--;
        return reply;
    }

    public void Close(string reason) => _connection?.Close(reason);

    /// <summary>It goes on for a lease after the last operation, so that a series of files does not wait in turn for a dead edge.</summary>
    private async Task PingAsync()
    {
        // When the edge last answered, and when it last could not be blamed for its silence, since nothing else answered either.
        long heardAt = node.Clock.GetTimestamp(), excusedAt = heardAt;
        for (var linger = node.In(others.Lease); !node.IsStopping && (_operations > 0 || !linger.HasPassed);)
        {
            linger = _operations > 0 ? node.In(others.Lease) : linger;
            var (connection, pingedAt) = (Connection, node.Clock.GetTimestamp());
            if (await connection.CallAsync(new MembersQuery(), node.In(options.FailOverAfter * 2)) is Members)
            {
                heardAt = excusedAt = node.Clock.GetTimestamp();
            }
            else
            {
                connection.Close("it does not answer");

                // An edge that has restarted does not listen while the servers are away, so another edge that is cut off proves nothing.
                bool isToBlame = await others.ProbeAsync() is null && others.Address != address && !others.IsEdgeCutOff;
                excusedAt = isToBlame ? excusedAt : node.Clock.GetTimestamp();
            }

            State = node.Clock.GetElapsedTime(excusedAt, pingedAt) >= others.Lease * LeasesOfSilence ? EdgeState.Gone
                : node.Clock.GetElapsedTime(heardAt, excusedAt) >= options.Timeout ? EdgeState.Unreachable
                : EdgeState.Expected;
            await node.Delay(LeaseRules.RenewEvery(others.Lease));
        }

        (_isPinging, State) = (false, EdgeState.Expected);
    }
}
