using System.Globalization;
using System.Text;

namespace Bwmms.Values;

/// <summary>Keeps users' text from acting on a terminal.</summary>
internal static class SafeText
{
    /// <summary>Spells out control characters, line breaks and marks that reorder text.</summary>
    public static string Escape(string text)
    {
        var safe = new StringBuilder(text.Length);
        foreach (char c in text)
        {
            bool acts = char.IsControl(c) || c is (>= '\u2028' and <= '\u202E') or (>= '\u2066' and <= '\u2069');
            _ = !acts ? safe.Append(c)
                : c <= 0xFF ? safe.Append(CultureInfo.InvariantCulture, $"\\x{(int)c:x2}")
                : safe.Append(CultureInfo.InvariantCulture, $"\\u{(int)c:x4}");
        }

        return safe.ToString();
    }

    /// <summary>A value from a file, short enough to stand in a message.</summary>
    public static string Quote(ReadOnlySpan<char> text) => text.Length > 60 ? $"'{text[..60]}...'" : $"'{text}'";
}
