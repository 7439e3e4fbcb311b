using System.Text;
using Bwmms.Cli;
using Bwmms.Client;
using Bwmms.Edge;
using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Tests;

/// <summary>An edge's disk tier before a fake server. A read is late on its way there, and a write's reply on its way back.</summary>
internal sealed class HeldSite(EndpointKind kind) : IUpstream
{
    private Tiers _tiers;

    public ClientCache Cache { get; private set; }

    public BlobStore Store => _tiers.Disk!.Store;

    public Dictionary<InodeKey, (byte[] Bytes, long ChangeTimeNs)> Files { get; } = [];

    public List<InodeKey> Fetching { get; } = [];

    public int Reads => Fetching.Count;

    public int Fingerprints { get; private set; }

    public TaskCompletionSource ReadsArrive { get; } = new();

    public TaskCompletionSource WritesReturn { get; } = new();

    public ulong ClientId => 1;

    public TimeSpan Lease => Scenario.Lease;

    public EndpointKind EndpointKind => kind;

    public string Address => "";

    public bool IsPastEdges => false;

    public ulong StoreId => 1;

    /// <summary>The test runs on the edge's strand.</summary>
    public static async Task RunAsync(EndpointKind kind, Func<HeldSite, Task> test)
    {
        using var scratch = new Scratch();
        var (node, site, options) = (Node.Real(), new HeldSite(kind), new EdgeOptions { MemoryThreshold = 0 });
        var work = await node.ReadAsync(async () =>
        {
            site.Cache = new ClientCache(node, site, options.Cache, new TimedLocks(node, site, Scenario.Lease, _ => TimeSpan.FromHours(1)));
            site.Cache.Contents = site._tiers = new Tiers(site.Cache, options, new BlobStore(node, scratch.Root, 1, options));
            await test(site);
            site._tiers.Close();
            node.Stop();
        });
        await Supervision.GuardAsync(work, [node]);
    }

    public async Task<string> ReadAsync(InodeKey file) =>
        Encoding.UTF8.GetString(FsReply.From(await Cache.RunAsync(new Read(file, 0, 4))).Data.Span);

    public async Task<bool> AddAsync(InodeKey key)
    {
        using var file = Cache.Inodes.Use(key);
        await Cache.RunAsync(new Stat(key));
        return await _tiers.Disk!.AddAsync(file) == Errno.Ok;
    }

    public async Task<Message> CallAsync(IRequest request, OutboundConnection? via = null)
    {
        var key = ((Operation)request).Source.Start;
        Fingerprints += request is GetFingerprint ? 1 : 0;
        if (request is Read)
        {
            Fetching.Add(key);
            await ReadsArrive.Task;
        }
        else if (request is Write write)
        {
            Files[key] = (write.Extents[0].Bytes.ToArray(), Files[key].ChangeTimeNs + 1);
            await WritesReturn.Task;
        }

        // No file is larger than one read.
        var (bytes, changed) = Files[key];
        return new FsReply(Errno.Ok)
        {
            Attributes = new() { Key = key, Kind = InodeKind.File, Size = bytes.Length, ChangeTimeNs = changed, LinkCount = 1 },
            Data = request is GetFingerprint ? FingerprintOf(bytes) : request is Read ? bytes : [],
        };
    }

    private static byte[] FingerprintOf(byte[] bytes)
    {
        using var fingerprint = new Fingerprint(bytes.Length);
        foreach (var (index, chunk) in bytes.Chunk(Limits.ChunkBytes).Index())
        {
            fingerprint.AddChunk(index, chunk);
        }

        return fingerprint.Finish();
    }
}
