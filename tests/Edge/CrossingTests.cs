using Bwmms.Protocol;

namespace Bwmms.Tests;

public class CrossingTests
{
    private static readonly InodeKey A = new(10, 1);
    private static readonly InodeKey B = new(11, 1);

    [Fact]
    public Task A_write_back_that_crosses_a_fetch_does_not_show_in_an_equal_file() => HeldSite.RunAsync(EndpointKind.Servers, async site =>
    {
        (site.Files[A], site.Files[B]) = (("same"u8.ToArray(), 1), ("same"u8.ToArray(), 1));
        await site.Cache.RunAsync(Write.At(A, 0, "AAAA"u8.ToArray()));
        var first = site.ReadAsync(A);
        await Eventually.HoldsAsync(() => site.Reads == 1);
        var second = site.ReadAsync(B);
        await Eventually.HoldsAsync(() => site.Fingerprints == 2);
        var flush = site.Cache.WriteBack.FlushAllAsync();
        site.ReadsArrive.SetResult();
        Assert.Equal(("AAAA", "same"), (await first, await second));
        site.WritesReturn.SetResult();
        await flush;
        Assert.Equal(("AAAA", "same"), (await site.ReadAsync(A), await site.ReadAsync(B)));
    });

    [Fact]
    public Task A_reader_that_comes_late_waits_for_the_fetch_of_an_equal_file_too() => HeldSite.RunAsync(EndpointKind.Servers, async site =>
    {
        (site.Files[A], site.Files[B]) = (("same"u8.ToArray(), 1), ("same"u8.ToArray(), 1));
        var first = site.ReadAsync(A);
        await Eventually.HoldsAsync(() => site.Reads == 1);
        var second = site.ReadAsync(B);
        await Eventually.HoldsAsync(() => site.Fingerprints == 2);
        var late = site.ReadAsync(B);
        await Task.Yield();
        site.ReadsArrive.SetResult();
        Assert.Equal(("same", "same", "same", 1), (await first, await second, await late, site.Reads));
    });

    [Fact]
    public Task However_many_files_are_being_filled_a_reader_goes_first() => HeldSite.RunAsync(EndpointKind.Servers, async site =>
    {
        var large = Enumerable.Range(20, 8).Select(ino => new InodeKey((ulong)ino, 1)).ToList();
        large.ForEach(key => site.Files[key] = ([.. Enumerable.Repeat((byte)key.Ino, Limits.MaxIoBytes)], 1));
        site.Files[A] = ("text"u8.ToArray(), 1);
        var fills = large.ConvertAll(site.AddAsync);
        await Eventually.HoldsAsync(() => site.Fingerprints == large.Count);

        var read = site.ReadAsync(A);
        await Eventually.HoldsAsync(() => site.Fetching.Contains(A));
        Assert.InRange(site.Reads, 2, 4);
        site.ReadsArrive.SetResult();
        Assert.Equal("text", await read);
        foreach (var fill in fills)
        {
            Assert.True(await fill);
        }
    });

    /// <summary>It has lost a write that it had shown, and has given the next one the same time.</summary>
    [Fact]
    public Task The_change_time_from_an_edge_above_does_not_validate_a_blob() => HeldSite.RunAsync(EndpointKind.Edge, async site =>
    {
        site.ReadsArrive.SetResult();
        site.Files[A] = ("lost"u8.ToArray(), 1);
        Assert.True(await site.AddAsync(A));
        site.Cache.Locks.GiveBack(site.Cache.Inodes.Find(A)!, LockMode.None);
        site.Files[A] = ("next"u8.ToArray(), 1);
        Assert.Equal("next", await site.ReadAsync(A));
    });
}
