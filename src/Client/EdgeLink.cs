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

    /// <summary>It has been silent for some leases, while another edge or a server answers.</summary>
    Gone,
}

/// <summary>Retries the operations that only one edge can serve: write-backs under its grants, and syncs with its write verifiers.</summary>
/// <remarks>
/// Such an operation may wait at the edge for as long as the WAN needs, so a slow answer is no sign of trouble. Instead the link pings the
/// edge while it has operations, and fails their tries when a ping goes unanswered.
/// </remarks>
internal sealed class EdgeLink(Node node, Dispatcher others, string address, ClientOptions options)
{
    private const int LeasesOfSilence = 3;

    private OutboundConnection? _connection;
    private int _operations;
    private bool _isPinging;

    public EdgeState State { get; private set; }

    public OutboundConnection Connection =>
        _connection = _connection is { Closed: null } ? _connection : new OutboundConnection(node, address, others.StoreId);

    /// <summary>Goes on after an operation's first try has ended in <paramref name="failure"/>.</summary>
    public async Task<Message> RetryAsync(Operation operation, Failure failure, Deadline deadline, TimeSpan longestTry)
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
            if (node.IsStopping || !operation.Retries.AllowsAnotherTry(deadline.HasPassed))
            {
                break;
            }

            reply = await Connection.CallAsync(operation.ToRequest(), operation.Retries.KeepsTrying is null ? deadline : node.In(longestTry));
        }

        _operations--;
        return reply;
    }

    public void Close(string reason) => _connection?.Close(reason);

    /// <summary>It goes on for a lease after the last operation, so that a series of files does not wait in turn for a dead edge.</summary>
    private async Task PingAsync()
    {
        long heardAt = node.Clock.GetTimestamp();
        for (var linger = node.In(others.Lease); !node.IsStopping && (_operations > 0 || !linger.HasPassed);)
        {
            linger = _operations > 0 ? node.In(others.Lease) : linger;
            var connection = Connection;
            if (await connection.CallAsync(new MembersQuery(), node.In(options.FailOverAfter * 2)) is Members)
            {
                (heardAt, State) = (node.Clock.GetTimestamp(), EdgeState.Expected);
            }
            else
            {
                connection.Close("it does not answer");
                State = await JudgeAsync(node.Clock.GetElapsedTime(heardAt));
            }

            await node.Delay(LeaseRules.RenewEvery(others.Lease));
        }

        (_isPinging, State) = (false, EdgeState.Expected);
    }

    /// <summary>The edge gets one more ping after another has answered, since an outage of both may have ended in between.</summary>
    private async Task<EdgeState> JudgeAsync(TimeSpan silence) =>
        silence >= others.Lease * LeasesOfSilence && await others.ProbeAsync() is null && others.Address != address
            && await Connection.CallAsync(new MembersQuery(), node.In(options.FailOverAfter * 2)) is not Members ? EdgeState.Gone
        : silence >= options.Timeout ? EdgeState.Unreachable
        : EdgeState.Expected;
}
