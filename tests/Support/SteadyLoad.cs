using Bwmms.Client;

namespace Bwmms.Tests;

/// <summary>Writers that go on until they are stopped. Any operation that fails ends the test.</summary>
internal sealed class SteadyLoad
{
    private readonly Task _writers;
    private volatile bool _stopping;
    private int _rounds;

    public SteadyLoad(BwmmsClient client) => _writers = Task.WhenAll(Enumerable.Range(0, 8).Select(async writer =>
    {
        await client.MakeDirectoryAsync($"/w{writer}");
        for (int i = 0; !_stopping; i++, Interlocked.Increment(ref _rounds))
        {
            await client.CreateAsync($"/w{writer}/new");
            await client.RenameAsync($"/w{writer}/new", $"/w{writer}/{i}");
            await client.StatAsync($"/w{writer}/{i / 2}");
        }
    }));

    public async Task GoesOnAsync(int rounds = 100)
    {
        int wanted = _rounds + rounds;
        await Eventually.HoldsAsync(() => _writers.IsCompleted || _rounds >= wanted);
        await (_writers.IsCompleted ? _writers : Task.CompletedTask);
    }

    public Task StopAsync()
    {
        _stopping = true;
        return _writers;
    }
}
