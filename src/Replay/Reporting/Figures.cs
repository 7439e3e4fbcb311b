using System.Globalization;

namespace Bwmms.Replay;

/// <summary>Numbers as every report writes them.</summary>
internal static class Figures
{
    private const string Unknown = "unknown";

    public static string Count(double? value) => value?.ToString("N0", CultureInfo.InvariantCulture) ?? Unknown;

    public static string Count(double? value, string noun) => $"{Count(value)} {noun}{(value == 1 ? "" : "s")}";

    /// <summary>In words, if that loses nothing.</summary>
    public static string Large(long value) =>
        value % 1_000_000_000 == 0 ? $"{Count(value / 1e9)} billion" : value % 1_000_000 == 0 ? $"{Count(value / 1e6)} million" : Count(value);

    public static string Memory(double bytes) => bytes switch
    {
        < 1e6 => string.Create(CultureInfo.InvariantCulture, $"{Math.Ceiling(bytes / 1e3)} kB"),
        < 1e9 => string.Create(CultureInfo.InvariantCulture, $"{bytes / 1e6:0.#} MB"),
        _ => string.Create(CultureInfo.InvariantCulture, $"{bytes / 1e9:0.#} GB"),
    };

    public static string Duration(double seconds) => seconds switch
    {
        < 120 => seconds.ToString(seconds < 10 ? "0.##" : "0", CultureInfo.InvariantCulture) + " s",
        < 7200 => Count(seconds / 60) + " min",
        _ => Count(seconds / 3600) + " h",
    };

    /// <summary>A share as a percentage. A share below 1 is never rounded up to 100%.</summary>
    public static string Percent(double share) => share is >= 0.9995 and < 1
        ? Math.Min(100 * share, 99.99).ToString("F2", CultureInfo.InvariantCulture) + "%"
        : (100 * share).ToString("F1", CultureInfo.InvariantCulture) + "%";

    public static string Ratio(double? value) => value?.ToString("F2", CultureInfo.InvariantCulture) ?? Unknown;

    public static string Micros(double micros) => micros switch
    {
        < 1e3 => Count(micros) + " µs",
        < 1e6 => (micros / 1e3).ToString("F1", CultureInfo.InvariantCulture) + " ms",
        _ => (micros / 1e6).ToString("F1", CultureInfo.InvariantCulture) + " s",
    };

    public static string Short(double value) => value switch
    {
        < 1e3 => Count(value),
        < 1e6 => (value / 1e3).ToString(value < 1e4 ? "0.#" : "0", CultureInfo.InvariantCulture) + "k",
        < 1e9 => (value / 1e6).ToString("0.#", CultureInfo.InvariantCulture) + "M",
        _ => (value / 1e9).ToString("0.#", CultureInfo.InvariantCulture) + "G",
    };
}
