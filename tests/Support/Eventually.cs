namespace Bwmms.Tests;

internal static class Eventually
{
    /// <summary>Only so that a broken test ends: no passing test comes near it.</summary>
    public static readonly TimeSpan Timeout = TimeSpan.FromMinutes(2);

    public static Task HoldsAsync(Func<bool> condition) => HoldsAsync(() => Task.FromResult(condition()));

    public static async Task HoldsAsync(Func<Task<bool>> condition)
    {
        using var timeout = new CancellationTokenSource(Timeout);
        while (!await condition())
        {
            await Task.Delay(5, timeout.Token);
        }
    }
}
