using System.CommandLine;
using System.Globalization;
using Bwmms.Replay;

namespace Bwmms.Cli;

/// <summary>How a replay is told what exists before its trace begins.</summary>
internal sealed class NamespaceFlags
{
    private const int MaxPadding = 1000;

    private readonly Option<string> _listing = new("--namespace")
    {
        Description = $"Replay in the real namespace, from a listing by {ListingFormat.Names}",
        HelpName = "FILE",
    };

    private readonly Option<long[]> _sizes = Flags.Parsed(
        "--namespace-size", "N[,N...]", "Replay among this many inodes, at no cost for those that the trace never touches",
        "whole numbers from 1 to 1e12, such as 300000000 or 3e8", Flags.ListOf(ParseSize));

    private readonly Option<Layout[]> _layouts = Flags.Parsed(
        "--layout", "L[,L...]", "How the touched inodes are numbered among them: tree, aged or scattered [default: scattered, or as listed]",
        "tree, aged or scattered", Flags.ListOf(text => Layouts.Synthetic.Select(layout => (Layouts.NameOf(layout) == text, layout)).Max()));

    private readonly Option<int> _padding = Flags.Number("--padding", "Untouched files to seed beside each name", 0, MaxPadding).Default(0);
    private readonly Option<bool> _noSeed = new("--no-seed") { Description = "Do not create what the trace uses before creating it" };

    /// <summary>These fill a store before its servers start.</summary>
    public Option[] ForNewStore => [_listing, _sizes, _layouts];

    public Option[] ForSeeding => [_padding, _noSeed];

    public string? Listing(ParseResult parsed) => parsed.GetValue(_listing);

    public int Padding(ParseResult parsed) => parsed.GetValue(_padding);

    public bool Seeds(ParseResult parsed) => !parsed.GetValue(_noSeed);

    public bool IsLayoutKnown(ParseResult parsed, Trace trace, NamespaceShape? shape) =>
        parsed.IsGiven(_layouts) || trace.Listing is { HasInodeNumbers: true } || shape?.Layout == Layout.Logged;

    public int Count(ParseResult parsed) => parsed.ValueOr(_sizes, [0]).Distinct().Count() * parsed.ValueOr(_layouts, [default]).Distinct().Count();

    public void Check(ParseResult parsed)
    {
        if (!Seeds(parsed) && Padding(parsed) > 0)
        {
            throw new UsageException("--padding is a part of seeding, so it cannot be used with --no-seed");
        }

        if (Array.Find(ForNewStore, parsed.IsGiven) is { } given && (!Seeds(parsed) || Padding(parsed) > 0))
        {
            throw new UsageException(
                $"{given.Name} cannot be used with {(Seeds(parsed) ? _padding.Name : _noSeed.Name)}: each says what the namespace has");
        }

        if (parsed.IsGiven(_listing) && parsed.IsGiven(_sizes))
        {
            throw new UsageException("--namespace-size cannot be used with --namespace: the listing has its own size");
        }
    }

    /// <summary>One for each run of a sweep. A null is a namespace that has only what the replay seeds.</summary>
    public IEnumerable<NamespaceShape?> Shapes(ParseResult parsed, Trace trace, bool hasNewStore)
    {
        if (!ForNewStore.Any(parsed.IsGiven))
        {
            // Servers choose the numbers of what is seeded through them, so only a store that is filled directly can have the real ones.
            bool keepsNumbers = trace.HasInodeNumbers && hasNewStore && !ForSeeding.Any(parsed.IsGiven);
            return [keepsNumbers ? new NamespaceShape(trace.Tree.Names.Count, Layout.Logged) : null];
        }

        long own = trace.Tree.Names.Count;
        long[] sizes = parsed.ValueOr(_sizes, [Math.Max(own, trace.Listing is { } listing ? 1 + listing.Names + listing.Missing : 0)]);
        var layouts = parsed.ValueOr(_layouts, [trace.Listing is null ? Layout.Scattered : Layout.Listing]);
        return sizes.Min() < own
            ? throw new UsageException($"--namespace-size: the trace itself needs {own} inodes, which is more than {sizes.Min()}")
            : from size in sizes from layout in layouts select new NamespaceShape(size, layout);
    }

    /// <summary>
    /// Parses a count such as <c>1_000</c> or <c>1.5e6</c>. A decimal point is accepted only with an exponent, since 1.000 could mean a
    /// thousand.
    /// </summary>
    private static (bool, long) ParseSize(string text)
    {
        var style = text.Contains('e', StringComparison.OrdinalIgnoreCase) ? NumberStyles.Float : NumberStyles.None;
        return decimal.TryParse(text.Replace("_", "", StringComparison.Ordinal), style, CultureInfo.InvariantCulture, out decimal size)
            && size is >= 1 and <= NamespaceShape.MaxSize && decimal.IsInteger(size)
                ? (true, (long)size)
                : default;
    }
}
