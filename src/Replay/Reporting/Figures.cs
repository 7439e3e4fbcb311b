using System.Globalization;

namespace Bwmms.Replay;

/// <summary>Numbers as every report writes them.</summary>
internal static class Figures
{
    private const string Unknown = "unknown";

    public static string Count(double? value) => value?.ToString("N0", CultureInfo.InvariantCulture) ?? Unknown;

    public static string Percent(double share) => (100 * share).ToString("F1", CultureInfo.InvariantCulture) + "%";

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
        _ => (value / 1e6).ToString("0.#", CultureInfo.InvariantCulture) + "M",
    };
}
