namespace Bwmms.Tests;

/// <summary>Clients that write, and read each other's writes, until they are stopped. Any operation that fails ends the test.</summary>
internal sealed class RecordedLoad
{
    private readonly int[] _rounds;
    private readonly Task[] _writers;
    private volatile bool _stopping;

    /// <summary>The first client works in <c>/0</c>, the next in <c>/1</c>, and so on. Those directories and <c>/log</c> must exist.</summary>
    public RecordedLoad(IReadOnlyList<AnyClient> clients)
    {
        _rounds = new int[clients.Count];
        _writers = [.. clients.Select(WriteAsync)];
    }

    /// <summary>Returns once every client has finished some more rounds.</summary>
    public async Task GoesOnAsync()
    {
        int[] wanted = [.. _rounds.Select(done => done + 5)];
        await Eventually.HoldsAsync(() => _writers.Any(writer => writer.IsCompleted) || _rounds.Zip(wanted).All(pair => pair.First >= pair.Second));
        await Task.WhenAll(_writers.Where(writer => writer.IsCompleted));
    }

    public Task StopAsync()
    {
        _stopping = true;
        return Task.WhenAll(_writers);
    }

    /// <summary>Every file that was acknowledged is there, and every record is in the shared log once.</summary>
    public async Task AssertNothingLostAsync(AnyClient reader)
    {
        var written = _rounds.SelectMany((done, writer) => Enumerable.Range(0, done).Select(round => Record(writer, round))).ToList();
        await Parallel.ForEachAsync(written, async (record, _) => await reader.ExpectAsync(record, "read", record));
        Assert.Equal(written.Order(), (await reader.Run(["read", "/log"])).Split(' ', StringSplitOptions.RemoveEmptyEntries).Order());
        TestContext.Current.TestOutputHelper?.WriteLine($"{written.Count} rounds by {_rounds.Length} clients");
    }

    /// <summary>Both a file's path and its contents.</summary>
    private static string Record(int writer, int round) => $"/{writer}/{round}";

    private async Task WriteAsync(AnyClient client, int writer)
    {
        for (int round = 0; !_stopping; Volatile.Write(ref _rounds[writer], ++round))
        {
            string record = Record(writer, round);
            await client.DoAsync("write", $"/{writer}/draft", record);
            await client.DoAsync("mv", $"/{writer}/draft", record);
            await client.DoAsync("append", "/log", $"{record} ");
            int neighbour = (writer + 1) % _rounds.Length;
            if (Volatile.Read(ref _rounds[neighbour]) is > 0 and var done)
            {
                await client.ExpectAsync(Record(neighbour, done - 1), "read", Record(neighbour, done - 1));
            }

            // Leaves the processes that are starting some of the processor.
            await Task.Delay(50);
        }
    }
}
