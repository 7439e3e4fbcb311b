using System.Text;
using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Tests;

/// <summary>What the checks of a store need and the client's public API lacks. Only this file of theirs uses the internal messages.</summary>
internal static class RawCalls
{
    public static async Task<IEnumerable<string>> ExtendedAttributesAsync(this BwmmsClient client, InodeKey key) =>
        (await client.RunAsync(new GetXattrs(key))).File.ExtendedAttributes
            .Select(attribute => $"{Encoding.UTF8.GetString(attribute.Name.Span)}={Convert.ToHexStringLower(attribute.Value.Span)}");

    public static async Task<string> FingerprintAsync(this BwmmsClient client, InodeKey key) =>
        Convert.ToHexStringLower((await client.RunAsync(new GetFingerprint(key))).Data.Span);

    /// <summary>The advisory lock that would keep a stranger from locking the whole file, if there is one.</summary>
    public static async Task<IEnumerable<string>> AdvisoryLocksAsync(this BwmmsClient client, InodeKey key)
    {
        var whole = new AdvisoryLock(Client: 1, Kind: AdvisoryKind.Exclusive);
        return (await client.RunAsync(new GetLk(key, whole))).File.Conflicts
            .Select(held => $"{held.Client},{held.Owner},{(int)held.Kind},{held.First},{held.Last},{held.Pid}");
    }

    /// <summary>Every call is a try of the same change: a mkdir of <c>/once</c>.</summary>
    public static async Task<InodeAttributes> MakeOnceAsync(this BwmmsClient client, bool isRetry)
    {
        var first = new MkDir("/once") { Id = new ChangeId(Client: 77, Sequence: 5, Floor: 3) };
        return (await client.RunAsync(isRetry ? first.AsRetry() : first)).Attributes!;
    }

    public static async Task<FsReply> RunAsync(this BwmmsClient client, Operation request)
    {
        var reply = await client.CallAsync<FsReply>(request);
        Assert.Equal(Errno.Ok, reply.Errno);
        return reply;
    }
}
