using System.Globalization;
using Bwmms.Client;
using Bwmms.Mount;
using Bwmms.Runtime;

namespace Bwmms.Cli;

/// <summary>The familiar shell commands, on a client.</summary>
internal sealed class FsShell(BwmmsClient client, Terminal terminal, CancellationToken stop)
{
    public async Task ListAsync(string path, bool longForm)
    {
        if (await FindDirectoryAsync(path) is not { } directory)
        {
            var file = await client.StatAsync(path, cancellationToken: stop);
            terminal.Print(longForm ? await LongLineAsync(file, path) : path);
            return;
        }

        await foreach (var entry in client.ReadDirectoryAsync(directory.Key, stop))
        {
            if (!longForm)
            {
                terminal.Print(entry.Name + (terminal.OutIsScreen && entry.Kind == InodeKind.Directory ? "/" : ""));
            }
            else if (await OrNullAsync(client.StatAsync(entry.Key, cancellationToken: stop), Errno.ESTALE) is { } attributes)
            {
                terminal.Print(await LongLineAsync(attributes, entry.Name));
            }
        }
    }

    public async Task StatAsync(string path, bool json)
    {
        var found = await client.StatAsync(path, cancellationToken: stop);
        string? text = found.Kind == InodeKind.Symlink ? await client.ReadLinkAsync(found.Key, stop) : null;
        var (kind, mode) = (found.Kind.ToString().ToLowerInvariant(), Convert.ToString(found.Mode, 8).PadLeft(4, '0'));
        if (json)
        {
            terminal.PrintJson(new
            {
                Path = path,
                found.Key,
                Kind = kind,
                Mode = mode,
                found.Uid,
                found.Gid,
                found.LinkCount,
                found.Size,
                found.AccessTimeNs,
                found.ModifyTimeNs,
                found.ChangeTimeNs,
                LinkText = text,
            });
            return;
        }

        terminal.Print($"    path: {path}{(text is null ? "" : " -> " + text)}");
        terminal.Print($"    kind: {kind}");
        terminal.Print($"   inode: {found.Key}");
        terminal.Print($"    mode: {mode}");
        terminal.Print($"   owner: {found.Uid}:{found.Gid}");
        terminal.Print($"   links: {found.LinkCount}");
        terminal.Print($"    size: {found.Size}");
        terminal.Print($"accessed: {Time(found.AccessTimeNs)}");
        terminal.Print($"modified: {Time(found.ModifyTimeNs)}");
        terminal.Print($" changed: {Time(found.ChangeTimeNs)}");
    }

    public async Task MakeDirectoryAsync(string path, bool parents)
    {
        for (int slash = 0; parents && path.Length > 0 && (slash = path.IndexOf('/', slash + 1)) > 0;)
        {
            await OrNullAsync(client.MakeDirectoryAsync(path[..slash], Owner.Current, stop), Errno.EEXIST);
        }

        try
        {
            await client.MakeDirectoryAsync(path, Owner.Current, stop);
        }
        catch (BwmmsException error) when (parents && error.Errno == Errno.EEXIST)
        {
            if (await FindDirectoryAsync(path) is null)
            {
                throw;
            }
        }
    }

    public async Task TouchAsync(string path)
    {
        if (await OrNullAsync(client.CreateAsync(path, Owner.Current, stop), Errno.EEXIST, Errno.EISDIR) is null)
        {
            long now = TimeProvider.System.UnixTimeNs();
            await client.SetAttributesAsync(path, new AttributeChanges { AccessTimeNs = now, ModifyTimeNs = now }, cancellationToken: stop);
        }
    }

    public Task SetAsync(string path, AttributeChanges changes) => client.SetAttributesAsync(path, changes, cancellationToken: stop);

    public async Task MoveAsync(string from, string to) => await client.RenameAsync(from, await DestinationAsync(from, to), cancellationToken: stop);

    public async Task LinkAsync(string source, string at, bool symbolic)
    {
        at = await DestinationAsync(source, at);
        await (symbolic ? client.SymlinkAsync(source, at, stop) : client.LinkAsync(source, at, stop));
    }

    public async Task RemoveAsync(string path, bool recursive)
    {
        var found = await client.StatAsync(path, cancellationToken: stop);

        // Recurse only if the directory itself can be removed afterwards. That rules out the root, "." and "..", and a directory that is
        // reached through a symbolic link as "link/".
        bool isOwnName = recursive && LastName(path) is not ("" or "." or "..")
            && (await client.StatAsync(path.TrimEnd('/'), cancellationToken: stop)).Key == found.Key;
        await RemoveAsync(path, new DirectoryEntry(path, found.Key, found.Kind), isOwnName);
    }

    private async Task RemoveAsync(Location at, DirectoryEntry entry, bool recursive)
    {
        if (entry.Kind != InodeKind.Directory)
        {
            await client.UnlinkAsync(at, stop);
            return;
        }

        if (recursive)
        {
            await foreach (var child in client.ReadDirectoryAsync(entry.Key, stop))
            {
                await RemoveAsync(new Location(entry.Key, child.Name), child, recursive);
            }
        }

        await client.RemoveDirectoryAsync(at, stop);
    }

    public static string LastName(string path) => path.TrimEnd('/').Split('/')[^1];

    public static string Time(long ns) =>
        DateTime.UnixEpoch.AddTicks(ns / TimeSpan.NanosecondsPerTick).ToString("yyyy-MM-dd HH:mm:ss'Z'", CultureInfo.InvariantCulture);

    private static async Task<InodeAttributes?> OrNullAsync(Task<InodeAttributes> call, params Errno[] expected)
    {
        try
        {
            return await call;
        }
        catch (BwmmsException error) when (expected.Contains(error.Errno))
        {
            return null;
        }
    }

    private async Task<InodeAttributes?> FindDirectoryAsync(string path) =>
        await OrNullAsync(client.StatAsync(path, followLink: true, stop), Errno.ENOENT, Errno.ELOOP) is { Kind: InodeKind.Directory } found
            ? found
            : null;

    public async Task<string> DestinationAsync(string source, string target) =>
        await FindDirectoryAsync(target) is null ? target : $"{target.TrimEnd('/')}/{LastName(source)}";

    private async Task<string> LongLineAsync(InodeAttributes found, string name)
    {
        char kind = "?pc?d?b?-?l?s".ElementAtOrDefault((int)found.Kind);
        string rights = string.Concat("rwxrwxrwx".Select((letter, bit) => (found.Mode & (0x100 >> bit)) == 0 ? '-' : letter));
        string text = found.Kind == InodeKind.Symlink ? " -> " + await client.ReadLinkAsync(found.Key, stop) : "";
        return $"{kind}{rights} {found.LinkCount,3} {found.Uid,5} {found.Gid,5} {found.Size,10} {Time(found.ModifyTimeNs)} {name}{text}";
    }
}
