namespace Bwmms.Runtime;

/// <summary>Lets code on a strand wait for a condition. Whoever may have made it true pulses.</summary>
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
