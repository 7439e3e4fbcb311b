using Bwmms.Protocol;
using static Bwmms.Tests.Scenario;

namespace Bwmms.Tests;

public class NewFileScenarios
{
    [Fact]
    public void A_small_file_with_its_times_takes_two_requests_and_two_commits() => Run(Shape(servers: 1, grantSize: 64), s =>
    {
        var (client, directory) = (s.Caching(), s.Make(0, "/d/"));
        s.Do(client, new Create("/d/first"));
        s.Do(client, Stat("/d/first"));
        var (before, commits) = (client.Cache.Counts, 0);
        s.Cluster.Store.Applied += _ => commits++;

        var file = s.Do(client, new Create(new WalkCursor(directory, "f"u8.ToArray())) { Opens = true }).Attributes!.Key;
        s.Write(client, file, "small");
        s.Do(client, new SetAttr(file, new() { ModifyTimeNs = 5, Uid = 6 }));

        var after = client.Cache.Counts;
        Assert.Equal((2, 0, 2), (after.RequestsSent - before.RequestsSent, after.LockMessagesSent - before.LockMessagesSent, commits));
        var row = s.Cluster.Store.Inodes().Single(row => row.Key == file);
        Assert.Equal(("small", 5, 6u), (s.Stored(file), row.ModifyTimeNs, row.Uid));
    }, seeds: 3);
}
