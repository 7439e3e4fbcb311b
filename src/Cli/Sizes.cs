using System.Globalization;

namespace Bwmms.Cli;

/// <summary>Sizes as <c>dd</c> takes them: K, M, G and T are powers of 1,024, and KB, MB, GB and TB powers of 1,000.</summary>
internal static class Sizes
{
    private const string Letters = "KMGT";

    public static long? Parse(string text)
    {
        string digits = string.Concat(text.TakeWhile(letter => char.IsAsciiDigit(letter) || letter == '.'));
        double unit = text[digits.Length..].Trim().ToUpperInvariant() switch
        {
            "" or "B" => 1,
            [var letter, .. var rest] when Letters.IndexOf(letter) is >= 0 and var power && rest is "" or "IB" or "B" =>
                Math.Pow(rest == "B" ? 1000 : 1024, power + 1),
            _ => double.NaN,
        };
        return double.TryParse(digits, CultureInfo.InvariantCulture, out double count) && count * unit <= 1L << 60 ? (long)(count * unit) : null;
    }

    public static string Format(long bytes)
    {
        double unit = bytes % 1000 == 0 && bytes % 1024 != 0 || bytes % 1_000_000 == 0 ? 1000 : 1024;
        int power = bytes < unit ? 0 : Math.Min((int)(Math.Log(bytes, unit) + 1e-9), Letters.Length);
        return power == 0 ? $"{bytes}" : $"{bytes / Math.Pow(unit, power):0.##}{Letters[power - 1]}{(unit == 1000 ? "B" : "")}";
    }
}
