using System.Security.Cryptography;
using Bwmms.Client;

namespace Bwmms.Tests;

/// <summary>All that a client can learn of a file system, by path.</summary>
internal static class TreeFacts
{
    private const int SampleBytes = 256 << 10;

    public static async Task<Facts> OfAsync(BwmmsClient client)
    {
        var facts = new Facts();
        await AddAsync(facts, client, "/");
        return facts;
    }

    /// <summary>A hash of a file's start and of its end, which for all but a huge sparse file is a hash of the whole.</summary>
    public static async Task<string> HashAsync(BwmmsClient client, Location at)
    {
        await using var file = await client.OpenAsync(at);
        long size = (await client.StatAsync(file.Key)).Size;
        var (head, tail) = (new byte[Math.Min(size, SampleBytes)], new byte[Math.Clamp(size - SampleBytes, 0, SampleBytes)]);
        Assert.Equal(head.Length, await file.ReadAtAsync(0, head));
        Assert.Equal(tail.Length, tail.Length == 0 ? 0 : await file.ReadAtAsync(size - tail.Length, tail));
        return Convert.ToHexStringLower(SHA256.HashData([.. head, .. tail]));
    }

    public static string Text(InodeKey key) => $"{key.Ino}.{key.Generation}.{key.Version}";

    private static async Task AddAsync(Facts facts, BwmmsClient client, string path)
    {
        var found = await client.StatAsync(path);
        facts.Add(
            path, $"key={Text(found.Key)}", $"kind={found.Kind}", $"mode={Convert.ToString(found.Mode, 8)}", $"owner={found.Uid}:{found.Gid}",
            $"links={found.LinkCount}", $"size={found.Size}", $"device={found.Device}", $"atime={found.AccessTimeNs}",
            $"mtime={found.ModifyTimeNs}", $"ctime={found.ChangeTimeNs}",
            $"xattrs={string.Join(',', await client.ExtendedAttributesAsync(found.Key))}");
        switch (found.Kind)
        {
            case InodeKind.Symlink:
                facts.Add(path, $"text={await client.ReadLinkAsync(path)}");
                break;
            case InodeKind.File:
                await AddFileAsync(facts, client, path, found.Key);
                break;
            case InodeKind.Directory:
                var entries = await client.ReadDirectoryAsync(path).ToListAsync();
                facts.Add(path, $"parent={Text((await client.StatAsync($"{path}/..")).Key)}");
                facts.Add(path, $"names={string.Join(',', entries.Select(entry => $"{entry.Name}({entry.Kind})"))}");
                foreach (var entry in entries)
                {
                    await AddAsync(facts, client, $"{path.TrimEnd('/')}/{entry.Name}");
                }

                break;
        }
    }

    private static async Task AddFileAsync(Facts facts, BwmmsClient client, string path, InodeKey key)
    {
        var versions = await client.ListVersionsAsync(path);
        facts.Add(
            path, $"sha256={await HashAsync(client, path)}", $"fingerprint={await client.FingerprintAsync(key)}",
            $"locks={string.Join(';', await client.AdvisoryLocksAsync(key))}", $"versions={string.Join(',', versions.Select(v => v.Key.Version))}");
        foreach (var version in versions)
        {
            facts.Add(
                $"{path} version {version.Key.Version}", $"size={version.Size}", $"mtime={version.ModifyTimeNs}", $"frozen={version.FrozenAtNs}",
                $"sha256={await HashAsync(client, version.Key)}");
        }
    }
}
