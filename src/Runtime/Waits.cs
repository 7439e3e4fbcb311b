namespace Bwmms.Runtime;

internal static class Waits
{
    /// <summary>
    /// Waits for a task, and returns false if the wait is abandoned first. The task itself goes on. Unlike <c>Task.WaitAsync</c> this
    /// stays on the strand, so the token must be cancelled there too.
    /// </summary>
    public static async ValueTask<bool> UnlessAbandoned(this Task task, CancellationToken abandoned)
    {
        if (task.IsCompleted || !abandoned.CanBeCanceled)
        {
            await task;
            return true;
        }

        var first = new TaskCompletionSource<Task?>(TaskCreationOptions.RunContinuationsAsynchronously);
        using var registration = abandoned.Register(() => first.TrySetResult(null));
        task.GetAwaiter().OnCompleted(() => first.TrySetResult(task));
        var ended = await first.Task;
        await (ended ?? Task.CompletedTask);
        return ended is not null;
    }
}
