using Bwmms.Transport;

namespace Bwmms.Cli;

/// <summary>What a process does from outside its servers' strands.</summary>
internal static class Supervision
{
    public static async Task<T> ReadAsync<T>(this Node node, Func<T> read)
    {
        await node.Strand.Enter();
        return read();
    }

    /// <summary>Waits for the work. If a node crashes first, its exception is rethrown with its stack, to end the process.</summary>
    public static async Task GuardAsync(Task work, IEnumerable<Node> nodes)
    {
        var crash = Task.WhenAny(nodes.Select(node => node.Crashed)).Unwrap();
        await Task.WhenAny(work, crash);
        await (crash.IsCompleted ? throw new InvalidOperationException("A server has failed.", await crash) : work);
    }

    /// <summary>Says that the process is ready, and returns when it is told to stop.</summary>
    public static async Task ServeAsync(Terminal terminal, string address, HttpEndpoint? http, IEnumerable<Node> nodes, CancellationToken stop)
    {
        terminal.Print($"listening on {address}");
        if (http is not null)
        {
            terminal.Print($"serving {http.Url}");
        }

        var stopped = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        using var registration = stop.Register(stopped.SetResult);
        await GuardAsync(stopped.Task, nodes);
    }
}
