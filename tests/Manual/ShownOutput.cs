using System.Text.RegularExpressions;

namespace Bwmms.Tests.Manual;

/// <summary>Compares what a page shows with what was printed. <c>...</c> stands for anything, and widths and line breaks do not count.</summary>
internal static partial class ShownOutput
{
    public static bool Matches(string shown, string printed, bool figuresVary)
    {
        string pattern = string.Join(".*", shown.Split("...").Select(part => Regex.Escape(Stable(part))));
        return Regex.IsMatch(Stable(printed), $"^{pattern}$");

        string Stable(string text) => Padding().Replace(figuresVary ? Figure().Replace(text, "0") : text, " ").Trim();
    }

    [GeneratedRegex(@"[\s─]+")]
    private static partial Regex Padding();

    [GeneratedRegex(@"\d+([.,]\d+)*")]
    private static partial Regex Figure();
}
