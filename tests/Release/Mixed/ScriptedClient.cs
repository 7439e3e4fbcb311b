using System.Globalization;
using System.Text;
using Bwmms.Client;

namespace Bwmms.Tests;

/// <summary>
/// A client that takes its commands as words and answers in text, so that a test can drive one of any build. This file is
/// also compiled against each release, so it may use nothing but the public API of the oldest.
/// </summary>
public static class ScriptedClient
{
    /// <summary>The function answers a change with <c>ok</c>, and a refusal with the name of its errno.</summary>
    public static async Task<Func<string[], Task<string>>> ConnectAsync(string address, string token, long cacheBytes)
    {
        // No operation may fail only because the machine is slow.
        var options = new ClientOptions { Timeout = TimeSpan.FromMinutes(1), FailOverAfter = TimeSpan.FromSeconds(10) };
        var client = await BwmmsClient.ConnectAsync([address], options with { Token = token, CacheBytes = cacheBytes });
        Dictionary<string, BwmmsFileStream> held = [];
        return async words =>
        {
            try
            {
                var work = Start(client, held, words);
                await work;
                return work is Task<string> answer ? await answer : "ok";
            }
            catch (BwmmsException error)
            {
                return $"{error.Errno}";
            }
        };
    }

    private static Task Start(BwmmsClient client, Dictionary<string, BwmmsFileStream> held, string[] words) => words switch
    {
        ["mkdir", var path] => client.MakeDirectoryAsync(path),
        ["rmdir", var path] => client.RemoveDirectoryAsync(path),
        ["rm", var path] => client.UnlinkAsync(path),
        ["mv", var from, var to] => client.RenameAsync(from, to),
        ["ln", var from, var to] => client.LinkAsync(from, to),
        ["symlink", var text, var path] => client.SymlinkAsync(text, path),
        ["chmod", var mode, var path] => client.SetAttributesAsync(path, new() { Mode = Convert.ToUInt32(mode, 8) }),
        ["freeze", var path] => client.CreateVersionAsync(path),
        ["write", var path, var text] => WriteAsync(client, path, FileMode.Create, text),
        ["append", var path, var text] => WriteAsync(client, path, FileMode.Append, text),
        ["hold", var path, var text] => HoldAsync(client, held, path, text),
        ["read-held", var path] => ReadAsync(held[path]),
        ["close", var path] => held[path].DisposeAsync().AsTask(),
        ["read", var path] => ReadAsync(client, path, version: null),
        ["read", var path, var version] => ReadAsync(client, path, uint.Parse(version, CultureInfo.InvariantCulture)),
        ["readlink", var path] => client.ReadLinkAsync(path),
        ["stat", var path] => StatAsync(client, path),
        ["ls", var path] => ListAsync(client, path),
        ["disconnect"] => client.DisposeAsync().AsTask(),
        _ => throw new ArgumentException($"no such command: {string.Join(' ', words)}", nameof(words)),
    };

    private static async Task WriteAsync(BwmmsClient client, string path, FileMode mode, string text)
    {
        await using var file = await client.OpenAsync(path, mode);
        await file.WriteAsync(Encoding.UTF8.GetBytes(text));
        await file.FlushAsync();
    }

    /// <summary>Writes and keeps the file open, so that a client with a cache holds the write until its lock is revoked.</summary>
    private static async Task HoldAsync(BwmmsClient client, Dictionary<string, BwmmsFileStream> held, string path, string text)
    {
        held[path] = await client.OpenAsync(path);
        await held[path].WriteAsync(Encoding.UTF8.GetBytes(text));
    }

    private static async Task<string> ReadAsync(BwmmsClient client, string path, uint? version)
    {
        Location at = version is null ? path : new Location((await client.ListVersionsAsync(path)).Single(v => v.Key.Version == version).Key);
        await using var file = await client.OpenAsync(at);
        return await ReadAsync(file);
    }

    private static async Task<string> ReadAsync(BwmmsFileStream file)
    {
        using var text = new MemoryStream();
        byte[] buffer = new byte[80_000];
        for (int count = buffer.Length; count == buffer.Length;)
        {
            count = await file.ReadAtAsync(text.Length, buffer);
            text.Write(buffer, 0, count);
        }

        return Encoding.UTF8.GetString(text.ToArray());
    }

    private static async Task<string> StatAsync(BwmmsClient client, string path)
    {
        var found = await client.StatAsync(path);
        return $"{found.Kind} mode={Convert.ToString(found.Mode, 8)} links={found.LinkCount} size={found.Size}";
    }

    private static async Task<string> ListAsync(BwmmsClient client, string path) =>
        string.Join(' ', await client.ReadDirectoryAsync(path).Select(entry => entry.Name).ToListAsync());
}
