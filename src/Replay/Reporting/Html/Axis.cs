namespace Bwmms.Replay;

/// <summary><paramref name="Place"/> maps a value to a position from 0 to 1.</summary>
internal sealed record Axis(string Title, Func<double, double> Place, IReadOnlyList<(double Value, string Label)> Ticks)
{
    private const int MaxTicks = 6;

    /// <summary>Up to 100%, from a round share that is at most <paramref name="from"/>.</summary>
    public static Axis Share(string title, double from = 0)
    {
        int step = Array.Find([1, 5, 10, 25], percent => 100 - (4 * percent) <= 100 * from);
        var ticks = Enumerable.Range(0, 5).Select(i => 100 - (i * step));
        return new Axis(title, share => 1 - ((1 - share) * 25 / step), [.. ticks.Select(percent => (percent / 100.0, $"{percent}%"))]);
    }

    /// <summary>From 0 to a round number that is at least <paramref name="most"/>.</summary>
    public static Axis Linear(string title, double most)
    {
        double power = Math.Pow(10, Math.Floor(Math.Log10(Math.Max(most, 0.04) / 4)));
        double step = power * Array.Find([1, 2, 5, 10], factor => 4 * factor * power >= most);
        int steps = Math.Max((int)Math.Ceiling(most / step), 1);
        var ticks = Enumerable.Range(0, steps + 1).Select(i => (i * step, FormattableString.Invariant($"{i * step:0.##}")));
        return new Axis(title, value => value / (steps * step), [.. ticks]);
    }

    /// <summary>In whole powers of ten.</summary>
    public static Axis Decades(string title, IReadOnlyList<double> values)
    {
        int low = (int)Math.Floor(Math.Log10(Math.Max(values.Min(), 1)));
        int span = Math.Max((int)Math.Ceiling(Math.Log10(Math.Max(values.Max(), 1))) - low, 1);
        var ticks = Enumerable.Range(0, span + 1).Where(i => span < MaxTicks || i % 2 == 0).Select(i => Math.Pow(10, low + i));
        return new Axis(title, value => (Math.Log10(Math.Max(value, 1)) - low) / span, [.. ticks.Select(tick => (tick, Figures.Short(tick)))]);
    }

    /// <summary>Logarithmic, with ticks at as many of the values as have room. A 0 stands a step to the left of the smallest other.</summary>
    public static Axis Over(string title, IEnumerable<double> values)
    {
        List<double> all = [.. values.Distinct().Order()];
        double low = Math.Log2(Math.Max(all.Find(value => value > 0), 1)) - (all[0] == 0 ? 2 : 0);
        double span = Math.Max(Math.Log2(Math.Max(all[^1], 1)) - low, 1);
        List<(double Value, string Label)> ticks = [];
        foreach (double value in all.Where(value => ticks.Count == 0 || Place(value) - Place(ticks[^1].Value) >= 0.9 / MaxTicks))
        {
            ticks.Add((value, Figures.Short(value)));
        }

        return new Axis(title, Place, ticks);

        double Place(double value) => value == 0 ? 0 : (Math.Log2(value) - low) / span;
    }
}
