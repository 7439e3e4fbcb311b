using System.Text;
using Bwmms.Cli;
using Bwmms.Client;
using Bwmms.Edge;
using Bwmms.MdtCache;
using Bwmms.Protocol;

namespace Bwmms.Tests;

public class CrossingTests
{
    [Fact]
    public async Task A_write_back_that_crosses_a_fetch_does_not_show_in_an_equal_file()
    {
        using var scratch = new Scratch();
        var (node, server, options) = (Node.Real(), new HeldServer(), new EdgeOptions { MemoryThreshold = 0 });
        var (a, b) = (new InodeKey(10, 1), new InodeKey(11, 1));
        (server.Files[a], server.Files[b]) = (("same"u8.ToArray(), 1), ("same"u8.ToArray(), 1));
        var work = await node.ReadAsync(async () =>
        {
            var cache = new ClientCache(node, server, options.Cache, new TimedLocks(node, server, Scenario.Lease, _ => TimeSpan.FromHours(1)));
            var tiers = new Tiers(cache, options, new BlobStore(node, scratch.Root, 1, options));
            cache.Contents = tiers;
            await cache.RunAsync(Requests.Write(a, 0, "AAAA"u8.ToArray()));
            var first = ReadAsync(a);
            await Eventually.HoldsAsync(() => Task.FromResult(server.Reads == 1));
            var second = ReadAsync(b);
            await Eventually.HoldsAsync(() => Task.FromResult(server.Fingerprints == 2));
            var flush = cache.WriteBack.FlushAllAsync();
            server.ReadsArrive.SetResult();
            Assert.Equal(("AAAA", "same"), (await first, await second));
            server.WritesReturn.SetResult();
            await flush;
            Assert.Equal(("AAAA", "same"), (await ReadAsync(a), await ReadAsync(b)));
            tiers.Close();
            node.Stop();

            async Task<string> ReadAsync(InodeKey file) =>
                Encoding.UTF8.GetString(FsReply.From(await cache.RunAsync(Requests.Read(file, 0, 4))).Data.Span);
        });
        await Supervision.GuardAsync(work, [node]);
    }

    /// <summary>Files of one chunk. A read is late on its way here, and a write's reply on its way back.</summary>
    private sealed class HeldServer : IUpstream
    {
        public Dictionary<InodeKey, (byte[] Bytes, long ChangeTimeNs)> Files { get; } = [];

        public int Reads { get; private set; }

        public int Fingerprints { get; private set; }

        public TaskCompletionSource ReadsArrive { get; } = new();

        public TaskCompletionSource WritesReturn { get; } = new();

        public ulong ClientId => 1;

        public TimeSpan Lease => Scenario.Lease;

        public Front Front => Front.Servers;

        public string Address => "";

        public ulong StoreId => 1;

        public async Task<Message> CallAsync(Message message, OutboundConnection? via = null)
        {
            var request = (FsRequest)message;
            var key = request.Source.Start;
            Reads += request.Operation == FsOperation.Read ? 1 : 0;
            Fingerprints += request.Operation == FsOperation.Fingerprint ? 1 : 0;
            await (request.Operation == FsOperation.Read ? ReadsArrive.Task : Task.CompletedTask);
            if (request.Operation == FsOperation.Write)
            {
                Files[key] = (request.File.Extents[0].Bytes.ToArray(), Files[key].ChangeTimeNs + 1);
                await WritesReturn.Task;
            }

            var (bytes, changed) = Files[key];
            using var fingerprint = new Fingerprint(bytes.Length);
            fingerprint.AddChunk(0, bytes);
            return new FsReply(Errno.Ok)
            {
                Attributes = new() { Key = key, Kind = InodeKind.File, Size = bytes.Length, ChangeTimeNs = changed, LinkCount = 1 },
                Data = request.Operation == FsOperation.Fingerprint ? fingerprint.Finish() : request.Operation == FsOperation.Read ? bytes : [],
            };
        }
    }
}
