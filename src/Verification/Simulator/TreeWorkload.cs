using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Verification;

/// <summary>
/// Has a caching client build on its own changes, as <c>tar</c> or an editor does: it makes inodes, and at once fills, renames, reads and removes
/// them. It works in the directories that every other client uses, so its locks are revoked at any step.
/// </summary>
internal sealed class TreeWorkload(SimWorld world, Workload workload)
{
    private readonly RandomArguments _arguments = new(world);
    private readonly HashSet<SimClient> _busy = [];

    /// <summary>Starts a series of steps. Returns false if the client's last series has not ended.</summary>
    public bool TrySubmit(SimClient client)
    {
        bool isIdle = _busy.Add(client);
        _ = isIdle ? client.Do(() => RunAsync(client)) : null;
        return isIdle;
    }

    /// <summary>A client must have only one of these at a time, since a loss is reported to only one.</summary>
    public async Task<bool> SyncAsync(SimClient client)
    {
        int logged = client.Log.Count;
        var errno = await client.Cache.Syncs.SyncAllAsync();
        world.Log($"{client.Process.Machine} has synced everything: {errno}");
        client.Log.EndSync(logged, errno);
        return errno == Errno.Ok;
    }

    private async Task<bool> RunAsync(SimClient client)
    {
        var (directory, file) = (workload.AnyDirectory(), default(InodeKey));
        Operation? step = null;
        for (int steps = world.Pick([2, 6, 15]); steps > 0; steps--)
        {
            step = step is Create && file != default && world.Chance(0.5) ? OnFile(OpCode.Write, file)
                : step is Write && world.Chance(0.4) ? Chown(file)
                : Draw(directory, file);
            if (await client.RunAsync(step) is not FsReply reply)
            {
                break;
            }

            var made = step is MakeInode ? reply.Attributes : null;
            directory = made is { Kind: InodeKind.Directory } && world.Chance(0.7) ? made.Key : directory;
            file = made is { Kind: InodeKind.File } ? made.Key : file;
        }

        _ = world.Chance(0.2) && await SyncAsync(client);
        return _busy.Remove(client);
    }

    private Operation Draw(InodeKey directory, InodeKey file) => world.Random.Next(file == default ? 10 : 18) switch
    {
        0 or 1 or 2 => new Create(NameIn(directory)) { Opens = true },
        3 => world.Chance(0.7) ? new MkDir(NameIn(directory)) : new Symlink(NameIn(directory), "a"u8.ToArray()),
        4 or 5 => new Rename(NameIn(directory), NameIn(directory)),
        6 => new Unlink(NameIn(directory)),
        7 => new RmDir(NameIn(directory)),
        8 => new ReadDir(directory),
        9 => new Stat(NameIn(directory)),
        10 => new SetAttr(file, new() { Size = world.Pick([0, 3, 40, Limits.ChunkBytes + 2]) }),
        11 => Chown(world.Pick([file, directory])),
        12 or 13 or 14 => OnFile(OpCode.Read, file),
        _ => OnFile(OpCode.Write, file),
    };

    private Operation OnFile(OpCode code, InodeKey file) => Rule.For(code).Draw(_arguments, new ReferenceInode(file, InodeKind.File), file);

    /// <summary>One of the modes has the set-id bits, which a later change of owner clears, and which a directory hands on.</summary>
    private SetAttr Chown(InodeKey inode) => new(inode, new() { Uid = (uint)world.Random.Next(), Mode = world.Pick<uint?>([null, 0x1a4, 0xded]) });

    private WalkCursor NameIn(InodeKey directory) => new(directory, Encoding.UTF8.GetBytes(world.Pick(Workload.Names)));
}
