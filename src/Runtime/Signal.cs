namespace Bwmms.Runtime;

/// <summary>
/// A condition variable for code on one strand. A waiter awaits <see cref="Next"/> and checks its condition again; code that may have
/// made the condition true calls <see cref="Pulse"/>.
/// </summary>
internal sealed class Signal
{
    private TaskCompletionSource? _next;

    public Task Next => (_next ??= new(TaskCreationOptions.RunContinuationsAsynchronously)).Task;

    public void Pulse()
    {
        _next?.SetResult();
        _next = null;
    }
}
