using System.Text;
using Bwmms.Client;
using Bwmms.Protocol;

namespace Bwmms.Tests;

/// <summary>Makes a small file system that has one of everything that a store can hold.</summary>
internal sealed class SampleTree(BwmmsClient client)
{
    private const int Chunk = 64 << 10;

    /// <summary>Returns the facts of what has no name. The orphan is left open, as by a client that died.</summary>
    public async Task<Facts> MakeAsync()
    {
        await MakeDocumentsAsync();
        await MakeOdditiesAsync();
        await MakeVersionsAsync();

        var receipt = await client.MakeOnceAsync(isRetry: false);
        await client.RenameAsync("/once", "/renamed");
        await WriteAsync("/orphan", (0, "open, and without a name\n"));
        var orphan = await client.OpenAsync("/orphan");
        await client.UnlinkAsync("/orphan");
        var removed = await client.CreateAsync("/removed");
        await client.UnlinkAsync("/removed");

        var unnamed = new Facts();
        unnamed.Add("receipt", $"key={TreeFacts.Text(receipt.Key)}", $"ctime={receipt.ChangeTimeNs}");
        unnamed.Add("orphan", $"key={TreeFacts.Text(orphan.Key)}");
        unnamed.Add("removed", $"key={TreeFacts.Text(removed.Key)}");
        return unnamed;
    }

    private static uint Octal(string mode) => Convert.ToUInt32(mode, 8);

    private async Task MakeDocumentsAsync()
    {
        await client.MakeDirectoryAsync("/docs", new() { Mode = Octal("2750"), Uid = 1001, Gid = 1002 });
        await client.MakeDirectoryAsync("/docs/deep", new() { Mode = Octal("1777") });
        await WriteAsync("/docs/plain", (0, "plain text\n"));
        await WriteAsync("/docs/deep/twin", (0, "plain text\n"));
        await WriteAsync("/docs/naïve name", (0, "a name beyond ASCII\n"));
        await WriteAsync("/docs/holes", (10, "in the first chunk"), ((2 * Chunk) + 20, "after a chunk of nothing"));
        await client.SetAttributesAsync("/docs/holes", new() { Size = (2 * Chunk) + 1000 });
        await client.LinkAsync("/docs/plain", "/hard link");
        await SetExtendedAttributeAsync("/docs/plain", "user.colour", "blue"u8.ToArray());
        await SetExtendedAttributeAsync("/docs/plain", "user.binary", [0, 255, 1]);
        await SetExtendedAttributeAsync("/docs", "user.empty", []);
        await client.SetAttributesAsync("/docs/plain", new()
        {
            Mode = Octal("4751"),
            Uid = 4_000_000_001,
            Gid = 4_000_000_002,
            AccessTimeNs = -1_000_000_123,
            ModifyTimeNs = 1_234_567_890_123_456_789,
        });
    }

    private async Task MakeOdditiesAsync()
    {
        await client.MakeDirectoryAsync("/odd");
        await client.CreateAsync("/odd/empty", new() { Mode = 0 });
        await client.SymlinkAsync("../docs/plain", "/odd/relative");
        await client.SymlinkAsync("/nowhere", "/odd/dangling");
        await WriteAsync("/odd/far", (0, "near"), (5L << 30, "beyond 32 bits"));
        foreach (var (kind, device) in ((InodeKind, ulong)[])
            [(InodeKind.Fifo, 0), (InodeKind.Socket, 0), (InodeKind.CharacterDevice, 0x103), (InodeKind.BlockDevice, 0x1_0000_0801)])
        {
            await client.RunAsync(new Create($"/odd/{kind}") { SpecialKind = kind, Device = device });
        }

        await WriteAsync("/odd/locked", (0, "under an advisory lock\n"));
        var held = new AdvisoryLock(Client: 88, Owner: 99, IsFlock: false, AdvisoryKind.Shared, First: 3, Last: 12, Pid: 4321);
        await client.RunAsync(new SetLk("/odd/locked", held));
    }

    /// <summary>Its versions share its second chunk. The last of them is deleted, so the next must be number 4.</summary>
    private async Task MakeVersionsAsync()
    {
        await WriteAsync("/versioned", (Chunk, "never changed"));
        foreach (string text in (string[])["draft 1", "draft 2", "draft 3"])
        {
            await WriteAsync("/versioned", (0, text));
            await client.CreateVersionAsync("/versioned");
        }

        await WriteAsync("/versioned", (0, "current"), (Chunk * 2, "added"));
        await client.DeleteVersionAsync("/versioned", 3);
    }

    private async Task WriteAsync(string path, params (long Offset, string Text)[] parts)
    {
        await using var file = await client.OpenAsync(path, FileMode.OpenOrCreate);
        foreach (var (offset, text) in parts)
        {
            await file.WriteAtAsync(offset, Encoding.UTF8.GetBytes(text));
        }
    }

    private Task<FsReply> SetExtendedAttributeAsync(string path, string name, byte[] value) =>
        client.RunAsync(new SetXattr(path, Encoding.UTF8.GetBytes(name), value));
}
