using System.CommandLine;
using System.Globalization;
using Bwmms.BalancerServer;
using Bwmms.MdtCache;
using Bwmms.Replay;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Cli;

/// <summary>The options that commands share, and the parsers that give every bad value the same kind of message.</summary>
internal static class Flags
{
    public const int MaxServers = 64;
    public const int MaxCapacity = 1_000_000_000;
    private const string RoutingHelp = "direct: send each request to the server that suits it; fixed: stay with one, which forwards";

    public static int UsualGrantSize { get; } = new BalancerOptions().GrantSize;

    public static Option<bool> Json() => new("--json") { Description = "Print the result as JSON" };

    public static Option<string> Store(bool required = true) =>
        new("--store") { Description = "The shared store: sqlite:PATH or postgres://USER@HOST/DATABASE", HelpName = "URL", Required = required };

    public static Option<string[]> Connect() =>
        Parsed("--connect", "ADDR[,ADDR...]", "Any metadata servers or edges of a running cluster", "HOST:PORT", ListOf(ParseAddress));

    public static Option<string> Address(string name, string description) => Parsed(name, "ADDR", description, "HOST:PORT", ParseAddress);

    public static Option<string> Listen() =>
        Address("--listen", "HOST:PORT to listen on; port 0 picks a free one").Default(NetworkAddress.AnyLoopbackPort);

    public static Option<int> Servers(int count) => Number("--servers", "How many metadata servers", 1, MaxServers).Default(count);

    public static Option<int> Capacity() => Number("--capacity", "Entries in each MDT", 0, MaxCapacity).Default(TableOptions.DefaultCapacity);

    public static Option<double> HostedShare() => Parsed<double>(
        "--hosted-share", "SHARE", "The part of a full MDT that hosted entries may keep from hints", "a number from 0 to 1",
        text => double.TryParse(text, CultureInfo.InvariantCulture, out double share) && share is >= 0 and <= 1 ? (true, share) : default)
        .Default(TableOptions.DefaultHostedShare);

    public static Option<int> GrantSize(string? usual = null) =>
        Parsed("--grant-size", "N|auto", GrantSizeHelp(usual), $"auto or a whole number from 1 to {Ranges.MaxSize}", ParseGrantSize);

    public static Option<bool> Rebalance() =>
        new("--rebalance") { Description = "Move active inodes off a server that is overloaded, as --grant-size auto always does" };

    public static Option<int> RebalanceAt() =>
        Number("--rebalance-at", "How busy that server must be, in percent of its time [default: 0 with auto, else 70]", 0, 100);

    public static Option<string> Routing() =>
        Parsed("--routing", "MODE", RoutingHelp, "direct or fixed", ParseRouting).Default(RunResult.DirectRouting);

    public static Option<string[]> Routings() =>
        Parsed("--routing", "R[,R...]", RoutingHelp, "direct or fixed", ListOf(ParseRouting)).Default([RunResult.DirectRouting]);

    public static Option<PlacementPolicy> Placement() => Parsed(
        "--placement", "POLICY", $"Where a newly active inode goes: {PlacementNames} [default: affinity]", PlacementNames, Policy);

    public static Option<int[]> GrantSizes() =>
        Parsed("--grant-size", "N[,N...]", GrantSizeHelp(), $"auto or whole numbers from 1 to {Ranges.MaxSize}", ListOf(ParseGrantSize));

    public static Option<PlacementPolicy[]> Placements() => Parsed(
        "--placement", "P[,P...]", $"Where a newly active inode goes: {PlacementNames} [default: affinity]", PlacementNames, ListOf(Policy));

    public static Option<TimeSpan> Lease() => Parsed(
        "--lease", "TIME", $"How long a silent process keeps its rights [default: {LeaseRules.Default.TotalSeconds}s]",
        "a time from 100ms to 10m, such as 5s", text => Duration(text, TimeSpan.FromMilliseconds(100), TimeSpan.FromMinutes(10)));

    public static TimeSpan OrDefaultLease(this TimeSpan lease) => lease == default ? LeaseRules.Default : lease;

    public static Option<int> Number(string name, string description, int min, int max) =>
        Parsed(name, "N", description, $"a whole number from {min} to {max}", Between(min, max));

    public static Option<long> Size(string name, string description, long usual, long min = 0, long? max = null) => Parsed(
        name, "SIZE", $"{description} [default: {Sizes.Format(usual)}]",
        $"a size {(max is { } most ? $"from {Sizes.Format(min)} to {Sizes.Format(most)}" : $"of at least {Sizes.Format(min)}")}, such as 512M",
        text => Sizes.Parse(text) is { } bytes && bytes >= min && !(bytes > max) ? (true, bytes) : default((bool, long)));

    /// <summary>One of some words, of which the first is the default.</summary>
    public static Option<string> Choice(string name, string helpName, string description, params string[] words) =>
        Parsed(name, helpName, $"{description}: {string.Join(" or ", words)}", string.Join(" or ", words), text => (words.Contains(text), text))
            .Default(words[0]);

    public static Option<TimeSpan> Ttl(string description) =>
        Parsed("--ttl", "TIME", description, "a time from 100ms to 1440m, such as 60s", ParseTtl);

    public static (bool Ok, TimeSpan Ttl) ParseTtl(string text) => Duration(text, TimeSpan.FromMilliseconds(100), TimeSpan.FromDays(1));

    public static T ValueOr<T>(this ParseResult parsed, Option<T> option, T usual) => parsed.IsGiven(option) ? parsed.GetValue(option)! : usual;

    public static int? ValueOrNull(this ParseResult parsed, Option<int> option) => parsed.IsGiven(option) ? parsed.GetValue(option) : null;

    /// <summary>A list, with one run of a sweep for each.</summary>
    public static Option<int[]> Numbers(string name, string description, int min, int max) =>
        Parsed(name, "N[,N...]", description, $"whole numbers from {min} to {max}", ListOf(Between(min, max)));

    public static bool IsGiven(this ParseResult parsed, Option option) => parsed.GetResult(option) is { Implicit: false };

    public static Option<T> Parsed<T>(string name, string helpName, string description, string expected, Func<string, (bool Ok, T Value)> parse) =>
        new(name)
        {
            Description = description,
            HelpName = helpName,
            Arity = ArgumentArity.ExactlyOne,
            CustomParser = result =>
            {
                var (ok, value) = parse(result.Tokens[0].Value);
                if (!ok)
                {
                    result.AddError($"{name}: expected {expected}, not '{result.Tokens[0].Value}'");
                }

                return value;
            },
        };

    public static Option<T> Default<T>(this Option<T> option, T value)
    {
        option.DefaultValueFactory = _ => value;
        return option;
    }

    public static Func<string, (bool, int)> Between(int min, int max) =>
        text => (int.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out int value) && value >= min && value <= max, value);

    public static Func<string, (bool, T[])> ListOf<T>(Func<string, (bool Ok, T Value)> parse) => text =>
    {
        var items = text.Split(',', StringSplitOptions.TrimEntries).Select(parse).ToList();
        return (items.TrueForAll(item => item.Ok), [.. items.Select(item => item.Value)]);
    };

    public static string MakeDirectory(Option<string> option, ParseResult parsed) =>
        Secrets.Read(option, parsed.GetValue(option)!, path =>
            File.Exists(path) ? throw new IOException("it is not a directory") : Directory.CreateDirectory(path).FullName);

    private static string PlacementNames => string.Join(", ", Enum.GetValues<PlacementPolicy>().Select(policy => policy.Name()));

    private static string GrantSizeHelp(string? usual = null) =>
        "Inode numbers in one grant; auto sizes ranges by their load, and 1 is the classic design "
        + $"[default: {usual ?? (UsualGrantSize == Ranges.AutoSize ? "auto" : $"{UsualGrantSize}")}]";

    private static (bool, int) ParseGrantSize(string text) => text == "auto" ? (true, Ranges.AutoSize) : Between(1, Ranges.MaxSize)(text);

    private static (bool, string) ParseRouting(string text) => (text is RunResult.DirectRouting or RunResult.FixedRouting, text);

    private static (bool, PlacementPolicy) Policy(string text) =>
        Enum.GetValues<PlacementPolicy>().Select(policy => (policy.Name() == text, policy))
            .FirstOrDefault(match => match.Item1);

    /// <summary>A port alone is that port on loopback.</summary>
    public static (bool Ok, string Address) ParseAddress(string text)
    {
        string address = ushort.TryParse(text.TrimStart(':'), NumberStyles.None, CultureInfo.InvariantCulture, out ushort port)
            ? $"127.0.0.1:{port}"
            : text;
        return (NetworkAddress.Parse(address) is not null, address);
    }

    public static (bool, TimeSpan) Duration(string text, TimeSpan min, TimeSpan max)
    {
        string digits = text.TrimEnd('m', 's');
        double unitMs = text[digits.Length..] switch { "ms" => 1, "s" => 1000, "m" => 60_000, _ => double.NaN };
        double ms = double.TryParse(digits, NumberStyles.AllowDecimalPoint, CultureInfo.InvariantCulture, out double count)
            ? count * unitMs
            : double.NaN;
        return ms >= min.TotalMilliseconds && ms <= max.TotalMilliseconds ? (true, TimeSpan.FromMilliseconds(ms)) : default;
    }
}
