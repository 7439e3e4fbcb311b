using static Bwmms.Replay.Markup;

namespace Bwmms.Replay;

internal readonly record struct Point(double X, double Y, string Tip);

internal sealed record Series(string Name, IReadOnlyList<Point> Points, int Colour, bool IsDashed = false, bool HasDots = true);

internal sealed record Bar(string Label, IReadOnlyList<(double Size, string Tip)> Parts, string Value);

/// <summary>Charts with no script. Positions are percentages and text is never scaled, so they read as well narrow as wide.</summary>
internal static class Charts
{
    private const int Colours = 6;

    public static Markup Lines(IReadOnlyList<Series> series, Axis x, Axis y, Point? ring = null)
    {
        return Of($"""
            <figure><p class="unit">{y.Title}</p><div class="plot"><svg role="img" aria-label="{y.Title} against {x.Title}">
            {y.Ticks.Select(tick => Of($"""<line class="grid" x1="0" x2="100%" y1="{Down(tick.Value)}%" y2="{Down(tick.Value)}%"/><text x="-12" dy="4" y="{Down(tick.Value)}%" text-anchor="end">{tick.Label}</text>"""))}
            {x.Ticks.Select(tick => Of($"""<text x="{100 * x.Place(tick.Value)}%" y="100%" dy="20" text-anchor="middle">{tick.Label}</text>"""))}
            {series.Reverse().Select(line => Draw(line with { Points = [.. line.Points.Select(InPercent)] }))}
            {(ring is null ? None : Of($"""<circle class="ring" cx="{InPercent(ring.Value).X}%" cy="{InPercent(ring.Value).Y}%" r="9"/>"""))}
            </svg></div><p class="axis">{x.Title}</p>{(series.Count > 1 ? Legend(series.Select(line => (line.Name, line.Colour, line.IsDashed))) : None)}</figure>
            """);

        double Down(double value) => 100 - (100 * y.Place(value));

        Point InPercent(Point point) => point with { X = 100 * x.Place(point.X), Y = Down(point.Y) };
    }

    /// <summary>With <paramref name="asShares"/>, every bar has the full width.</summary>
    public static Markup Bars(IReadOnlyList<Bar> bars, bool asShares = false)
    {
        double longest = Math.Max(bars.Max(bar => bar.Parts.Sum(part => part.Size)), double.Epsilon);
        return Of($"""<div class="bars">{bars.Select(bar => Of($"""<span>{bar.Label}</span><div>{bar.Parts.Select((part, i) => Part(part, i, asShares ? bar.Parts.Sum(each => each.Size) : longest))}</div><b>{bar.Value}</b>"""))}</div>""");

        static Markup Part((double Size, string Tip) part, int index, double whole) =>
            part.Size == 0 ? None : Of($"""<i class="{ClassOf(index)}" style="width:{100 * part.Size / whole}%" title="{part.Tip}"></i>""");
    }

    public static Markup Legend(IEnumerable<(string Name, int Colour, bool IsDashed)> keys) =>
        Of($"""<ul class="legend">{keys.Select(key => Of($"""<li><i class="{ClassOf(key.Colour, key.IsDashed)}"></i>{key.Name}</li>"""))}</ul>""");

    public static Markup Table(string[] headings, IEnumerable<string[]> rows, string style = "") => Of($"""
        <div class="scroll"><table class="{style}"><thead><tr>{headings.Select(heading => Of($"<th>{heading}</th>"))}</tr></thead>
        <tbody>{rows.Select(row => Of($"<tr>{row.Select(cell => Of($"<td>{cell}</td>"))}</tr>"))}</tbody></table></div>
        """);

    /// <summary>A negative colour is grey, for a line that is only there to compare with.</summary>
    private static string ClassOf(int colour, bool isDashed = false) =>
        (colour < 0 ? $"grey{-colour}" : $"c{colour % Colours}") + (isDashed ? " dashed" : "");

    private static Markup Draw(Series series) => Of($"""
        <g class="{ClassOf(series.Colour, series.IsDashed)}">
        {series.Points.Zip(series.Points.Skip(1), (a, b) => Of($"""<line x1="{a.X}%" y1="{a.Y}%" x2="{b.X}%" y2="{b.Y}%"/>"""))}
        {series.Points.Select(at => Of($"""<circle class="{(series.HasDots ? "dot" : "spot")}" cx="{at.X}%" cy="{at.Y}%" r="4"><title>{at.Tip}</title></circle>"""))}
        </g>
        """);
}
