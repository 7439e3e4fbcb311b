using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>The production client in a simulated process. Every answer that it gets is checked.</summary>
internal sealed class SimClient(SimWorld world, History history, SimProcess process, IReadOnlyList<string> addresses, ClientOptions options)
{
    // Timers and callbacks take a little time of their own.
    private static readonly TimeSpan Grace = TimeSpan.FromMilliseconds(20);

    private readonly Dispatcher _dispatcher = new(process.Node, addresses, options);

    // The dispatcher numbers changes in the order of the calls, from 1.
    private long _changes;

    public SimProcess Process => process;

    /// <summary>Calls that have not ended.</summary>
    public int Open { get; private set; }

    public long Answered { get; private set; }

    public long TimedOut { get; private set; }

    /// <summary>An <see cref="FsReply"/>, or the <see cref="Failure"/> that the call ended with.</summary>
    public Task<Message> Send(FsRequest request)
    {
        var done = new TaskCompletionSource<Message>();
        Open++;
        process.Node.Spawn(async () => done.SetResult(await CallAsync(request)));
        return done.Task;
    }

    /// <summary>An operator's request, which no invariant is about.</summary>
    public Task<Message> Send(Message request)
    {
        var done = new TaskCompletionSource<Message>();
        process.Node.Spawn(async () => done.SetResult(await _dispatcher.CallAsync(request)));
        return done.Task;
    }

    private async Task<Message> CallAsync(FsRequest request)
    {
        var operation = history.Begin(request, _dispatcher.ClientId, request.IsChange ? ++_changes : 0);
        using var watchdog = process.Node.NewTimer(() => world.Violate($"invariant 6: {Words.For(request)} has outlived its deadline"));
        watchdog.Change(options.Timeout + Grace, Timeout.InfiniteTimeSpan);
        var answer = await _dispatcher.CallAsync(request);
        Open--;
        if (answer is FsReply reply)
        {
            Answered++;
            history.End(operation, reply);
        }
        else
        {
            TimedOut++;
        }

        return answer;
    }
}
