using System.Globalization;
using System.Net;
using System.Runtime.CompilerServices;
using System.Text;

namespace Bwmms.Replay;

/// <summary>A piece of HTML. Whatever is put into one is escaped unless it is markup already, so users' text cannot be forgotten.</summary>
[InterpolatedStringHandler]
internal readonly struct Markup(int literalLength, int formattedCount)
{
    private readonly StringBuilder _html = new(literalLength + (16 * formattedCount));

    public static Markup None => Of($"");

    public static Markup Of(Markup html) => html;

    /// <summary>For the report's own style sheet.</summary>
    public static Markup Trusted(string html)
    {
        var markup = None;
        markup.AppendLiteral(html);
        return markup;
    }

    public void AppendLiteral(string html) => _html.Append(html);

    public void AppendFormatted(string text) => _html.Append(WebUtility.HtmlEncode(SafeText.Escape(text)));

    public void AppendFormatted(double number) => _html.Append(CultureInfo.InvariantCulture, $"{number:0.##}");

    public void AppendFormatted(Markup html) => _html.Append(html._html);

    public void AppendFormatted(IEnumerable<Markup> parts) => _html.AppendJoin('\n', parts);

    public override string ToString() => _html.ToString();
}
