using Bwmms.Cli;
using Bwmms.Protocol;
using Bwmms.Replay;
using Bwmms.Storage;
using Microsoft.Extensions.Logging.Abstractions;

namespace Bwmms.Tests;

public class ClaimStampTests
{
    /// <summary>The sweeper counts rounds for as long as it sees the same stamp, so a stamp that came back would get no grace.</summary>
    [Fact]
    public void A_file_never_gets_a_claim_stamp_again_even_on_a_server_whose_clock_is_behind_the_files_times()
    {
        var (loop, store) = (new EventLoop(seed: 1), new MemoryStore(() => default));
        var stamps = loop.Run(async () =>
        {
            var earlier = new WriteBatch(await store.JoinAsync("", TimeSpan.Zero), Number: 1);
            earlier.Inodes[InodeKey.Root.Ino] = InodeRow.NewRoot();
            await store.CommitAsync(earlier);
            await store.LeaveAsync(earlier.Incarnation);

            await using var cluster = await LocalCluster.StartAsync(store, 1, new(), new(), NullLoggerFactory.Instance, default, loop.NewNode);
            await using var client = await MemoryClient.ConnectAsync(loop, cluster.Addresses, new());
            var file = (await client.RequireAsync<FsReply>(new Create("/f"), default)).Attributes.Key;
            var (take, release) = (SetLock(file, AdvisoryKind.Exclusive), SetLock(file, AdvisoryKind.Unlock));
            List<long> seen = [];
            foreach (var request in (Operation[])[take, release, take, release, new Unlink("/f")])
            {
                Assert.Equal(Errno.Ok, (await client.RequireAsync<FsReply>(request, default)).Errno);
                seen.AddRange((await store.ReadClaimedAsync(0, 1)).Select(inode => inode.ClaimStamp));
            }

            return seen;
        });

        Assert.Equal((3, 3), (stamps.Count, stamps.Distinct().Count()));
    }

    private static SetLk SetLock(InodeKey file, AdvisoryKind kind) => new(file, new AdvisoryLock(Client: 7) { Kind = kind });
}
