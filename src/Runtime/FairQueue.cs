namespace Bwmms.Runtime;

/// <summary>A first-come, first-served mutex for async code on one strand. It allocates nothing until a caller has to wait.</summary>
internal struct FairQueue
{
    private Queue<TaskCompletionSource>? _waiting;

    public bool IsTaken { get; private set; }

    public Task EnterAsync()
    {
        if (!IsTaken)
        {
            IsTaken = true;
            return Task.CompletedTask;
        }

        var turn = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        (_waiting ??= new()).Enqueue(turn);
        return turn.Task;
    }

    public void Leave()
    {
        if (_waiting is not null && _waiting.TryDequeue(out var next))
        {
            next.SetResult();
        }
        else
        {
            (IsTaken, _waiting) = (false, null);
        }
    }
}
