using System.Diagnostics;

namespace Bwmms.Benchmarks;

/// <summary>Times two sides in turns, so that whatever else the machine does falls on both, and prints the median of each.</summary>
internal static class Race
{
    private const int WarmUpRounds = 2;
    private const int Rounds = 7;
    private static readonly TimeSpan Turn = TimeSpan.FromSeconds(0.7);

    /// <summary>Each side does a little of its work, and says how many operations that was.</summary>
    public static async Task<(double Ours, double Theirs)> RatesAsync(Func<Task<long>> ours, Func<Task<long>> theirs)
    {
        List<(double Ours, double Theirs)> rounds = [];
        while (rounds.Count < WarmUpRounds + Rounds)
        {
            rounds.Add((await RateAsync(ours), await RateAsync(theirs)));
        }

        return (Median(rounds.Skip(WarmUpRounds).Select(round => round.Ours)), Median(rounds.Skip(WarmUpRounds).Select(round => round.Theirs)));
    }

    public static Task<(double Ours, double Theirs)> RatesAsync(Func<long> ours, Func<long> theirs) =>
        RatesAsync(() => Task.FromResult(ours()), () => Task.FromResult(theirs()));

    public static double Median(IEnumerable<double> figures) => figures.Order().ToList() is var sorted ? sorted[sorted.Count / 2] : 0;

    public static void Print(string work, string peer, double ours, double theirs, string unit) =>
        Console.WriteLine($"{work,-56} {Figure(ours),11} {unit,-5} {peer,-28} {Figure(theirs),11} {unit,-5} ratio {ours / theirs:F2}");

    /// <summary>Keeps that many operations in flight until each caller has made its share.</summary>
    public static async Task<long> InFlightAsync(int callers, int each, Func<Task> operation)
    {
        await Task.WhenAll(Enumerable.Range(0, callers).Select(async _ =>
        {
            for (int i = 0; i < each; i++)
            {
                await operation();
            }
        }));
        return (long)callers * each;
    }

    private static string Figure(double value) => value < 10 ? $"{value:F2}" : value < 1000 ? $"{value:F1}" : $"{value:N0}";

    private static async Task<double> RateAsync(Func<Task<long>> work)
    {
        long done = 0;
        var watch = Stopwatch.StartNew();
        while (watch.Elapsed < Turn)
        {
            done += await work();
        }

        return done / watch.Elapsed.TotalSeconds;
    }
}
