using Bwmms.MetadataServer;
using Bwmms.Storage;
using CsCheck;

namespace Bwmms.Tests;

public class NameCacheTests
{
    private readonly NameCache _cache = new(capacity: 2);
    private readonly NameSet _names = new();

    [Fact]
    public void A_name_that_has_been_used_outlasts_a_newer_one_that_has_not()
    {
        Put(1);
        Put(2);
        Assert.True(Has(1));
        Put(3);

        Assert.Equal((true, false, true, 2), (Has(1), Has(2), Has(3), _names.Present));
    }

    [Fact]
    public void A_name_stays_until_its_change_is_durable()
    {
        var commit = new TaskCompletionSource<CommitResult>();
        Put(1, commit.Task);
        Put(2);
        Put(3);
        Assert.Equal(3, _cache.Count);

        commit.SetResult(CommitResult.Committed);
        Put(4);
        Assert.Equal((false, 2), (Has(1), _cache.Count));
    }

    [Fact]
    public void After_any_puts_it_has_the_latest_of_each_name_that_it_has_and_counts_them()
    {
        Gen.Byte.List[0, 600].Sample(names =>
        {
            var (cache, set) = (new NameCache(capacity: 100), new NameSet());
            var latest = new Dictionary<byte, CachedName>();
            names.ForEach(name => cache.Put(latest[name] = new CachedName(set, [name], new EntryRow(1, default, default, default), null)));
            int found = latest.Count(pair => cache.Find(set, [pair.Key]) == pair.Value);
            Assert.Equal((Math.Min(latest.Count, 100), found, found), (found, cache.Count, set.Present));
        });
    }

    private void Put(byte name, Task<CommitResult>? write = null) =>
        _cache.Put(new CachedName(_names, [name], new EntryRow(1, new[] { name }, new(name, 1), InodeKind.File), write));

    private bool Has(byte name) => _cache.Find(_names, [name]) is not null;
}
