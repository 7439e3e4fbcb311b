using System.CommandLine;
using Bwmms.Edge;
using Bwmms.Transport;

namespace Bwmms.Cli;

internal static class EdgeCommand
{
    private const string CloseToOpen = "close-to-open";
    private static readonly TimeSpan UsualTtl = TimeSpan.FromSeconds(60);

    public static Command Define(Terminal terminal)
    {
        var (connect, tls) = (Flags.Connect(), new Option<bool>("--tls") { Description = "Use TLS towards the servers, even without --tls-cert" });
        var token = Secrets.FileOption("--token-file", "Holds the token for the servers, unless BWMMS_TOKEN or a role's token does");
        var directory = new Option<string>("--cache-dir") { Description = "Where the disk tier is kept", HelpName = "DIR", Required = true };
        var state = new Option<string>("--state-dir")
        {
            Description = "Where held writes are logged, and lost ones are kept [default: the --cache-dir]",
            HelpName = "DIR",
        };
        var join = Flags.Parsed("--join", "ADDR[,ADDR...]", "Any other edges of this site", "HOST:PORT", Flags.ListOf(Flags.ParseAddress));
        var routing = Flags.Routing();
        connect.Required = true;
        var command = new Command("edge", "Cache for a remote site, whose clients connect here as they would to a server")
        {
            connect, directory, state, join, routing,
        };
        var readOptions = AddCacheFlags(command);
        var (listen, log) = (new ListenFlags(command, terminal) { AllowsRootsAlone = true }, new LogFlags(command));
        Array.ForEach<Option>([token, tls], command.Add);
        command.SetAction(async (parsed, stop) =>
        {
            var (listening, roots) = (listen.Read(parsed), listen.Roots(parsed));
            var options = readOptions(parsed) with
            {
                Connect = parsed.GetValue(connect)!,
                DirectRouting = parsed.GetValue(routing) == Replay.RunResult.DirectRouting,
                Listen = listening.Listen,
                Advertise = listening.Advertise,
                Join = parsed.GetValue(join) ?? [],
                Directory = Flags.MakeDirectory(directory, parsed),
                StateDirectory = parsed.IsGiven(state) ? Flags.MakeDirectory(state, parsed) : null,
            };
            string? presented = Secrets.Token(parsed, token, terminal, "BWMMS_TOKEN")
                ?? listen.Token(parsed, Role.Operator) ?? listen.Token(parsed, Role.Client) ?? listen.Token(parsed, Role.Server);
            bool usesTls = parsed.GetValue(tls) || roots is not null || listening.Tls is not null;
            using var logs = log.Open(parsed);
            var site = listening.NewNode(logs.CreateLogger("edge"));
            var far = site.Beside(new TcpNetwork(usesTls ? new Tls(Certificate: null, roots) : null), Access.Presenting(presented));
            await using var edge = await EdgeServer.StartAsync(site, far, options).WaitAsync(stop);
            await using var http = await HttpEndpoint.StartAsync(listening, () => Vitals.OfAsync(edge), new EdgeRoutes(edge).Map);
            await Supervision.ServeAsync(terminal, edge.Listening, http, [site], stop);
        });
        return command;
    }

    private static Func<ParseResult, EdgeOptions> AddCacheFlags(Command command)
    {
        var usual = new EdgeOptions();
        var consistency = Flags.Choice("--consistency", "MODE", "How the site keeps up with others", "locks", CloseToOpen);
        var ttl = Flags.Ttl($"With {CloseToOpen}: how long what is cached is believed [default: {UsualTtl.TotalSeconds}s]");
        var memory = Flags.Size("--memory-size", "The memory tier", usual.MemoryBytes);
        var threshold = Flags.Size("--memory-threshold", "A larger file bypasses the memory tier", usual.MemoryThreshold, max: 1 << 30);
        var memoryEviction = Flags.Choice("--memory-eviction", "POLICY", "What leaves the memory tier first", "size", "lru");
        var disk = Flags.Size("--disk-size", "The disk tier, and this edge's weight among the site's", usual.DiskBytes);
        var prefix = Flags.Size(
            "--prefix-size", "Of a larger file the disk tier has only this much", usual.PrefixBytes, Limits.ChunkBytes, 1L << 40);
        var admit = Flags.Number("--admit-after", "The disk tier takes a file at this request for it", 1, 1_000_000).Default(usual.AdmitAfter);
        var diskEviction = Flags.Choice("--disk-eviction", "POLICY", "What leaves the disk tier first", "gdsf", "lru");
        var dirty = Flags.Size("--dirty-size", "Memory for writes that have not crossed the WAN", usual.Cache.DirtyBytes);
        var names = Flags.Size("--names-size", "Memory for names and attributes", usual.Cache.InodeBytes, min: 1 << 20);
        Array.ForEach<Option>([consistency, ttl, memory, threshold, memoryEviction, disk, prefix, admit, diskEviction, dirty, names], command.Add);
        return parsed => new EdgeOptions
        {
            Ttl = parsed.GetValue(consistency) == CloseToOpen ? parsed.ValueOr(ttl, UsualTtl)
                : parsed.IsGiven(ttl) ? throw new UsageException($"--ttl needs --consistency {CloseToOpen}; under locks nothing expires")
                : null,
            Cache = usual.Cache with
            {
                DirtyBytes = parsed.ValueOr(dirty, usual.Cache.DirtyBytes),
                InodeBytes = parsed.ValueOr(names, usual.Cache.InodeBytes),
            },
            MemoryBytes = parsed.ValueOr(memory, usual.MemoryBytes),
            MemoryThreshold = parsed.ValueOr(threshold, usual.MemoryThreshold),
            MemoryEviction = Enum.Parse<Eviction>(parsed.GetValue(memoryEviction)!, ignoreCase: true),
            DiskBytes = parsed.ValueOr(disk, usual.DiskBytes),
            PrefixBytes = parsed.ValueOr(prefix, usual.PrefixBytes),
            AdmitAfter = parsed.GetValue(admit),
            DiskEviction = Enum.Parse<Eviction>(parsed.GetValue(diskEviction)!, ignoreCase: true),
        };
    }
}
