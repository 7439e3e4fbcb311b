using Bwmms.Runtime;

namespace Bwmms.Edge;

/// <summary>A weighted semaphore. It admits callers in order, while the total weight inside is below the limit.</summary>
internal sealed class Gate(long room)
{
    private readonly Signal _left = new();
    private FairQueue _line;
    private long _inside;

    public async Task EnterAsync(long weight)
    {
        await _line.EnterAsync();
        while (_inside >= room)
        {
            await _left.Next;
        }

        _inside += weight;
        _line.Leave();
    }

    public void Leave(long weight)
    {
        _inside -= weight;
        _left.Pulse();
    }
}
