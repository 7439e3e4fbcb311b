using Bwmms.Client;
using Bwmms.Mount;
using CsCheck;

namespace Bwmms.Tests;

public class FileHandleTests : OnTwoMounts
{
    private const string Handles = """
        def handle_of(path):
            handle = ctypes.create_string_buffer(b'\x40', 72)
            checked(libc.name_to_handle_at(-100, path.encode(), handle, ctypes.byref(ctypes.c_int()), 0))
            return handle.raw
        def reopen(mount, handle, flags=os.O_RDONLY): return checked(libc.open_by_handle_at(os.open(mount, os.O_RDONLY), handle, flags))

        """;

    [Fact]
    public async Task A_handle_outlives_its_mount_and_not_its_file()
    {
        await PythonAsync(Handles + """
            os.makedirs('a/x/y/z'); put('a/x/f', b'kept'); put('a/gone', b'gone'); os.mkdir('a/removed')
            for path in 'x/y/z', 'x/f', 'gone', 'removed': put(os.path.basename(path) + '.handle', handle_of('a/' + path))
            os.rename('b/x/f', 'b/g'); os.unlink('b/gone'); os.rmdir('b/removed')
            """);
        await RestartFirstAsync();
        await PythonAsync(Handles + """
            same(os.read(reopen('a', get('f.handle')), 9), b'kept')
            same(os.readlink(f"/proc/self/fd/{reopen('a', get('z.handle'))}"), os.path.realpath('a/x/y/z'))
            for name in 'gone', 'removed': fails('ESTALE', reopen, 'a', get(name + '.handle'))
            fails('ESTALE', reopen, 'a', get('f.handle')[:8] + bytes([255] * 64))
            """);
    }

    [Fact]
    public async Task A_mount_of_a_subdirectory_leads_nowhere_above_it()
    {
        await PythonAsync("os.makedirs('a/top/in/deep'); os.mkdir('a/top/out'); put('a/top/f'); put('a/secret'); os.mkdir('sub')");
        await using var client = await BwmmsClient.ConnectAsync([Cluster.Address], new() { CacheBytes = 1 << 24 });
        var options = new MountOptions { Root = (await client.StatAsync("/top")).Key, KernelOptions = ["ro"] };
        await using var mount = new MountedFileSystem(client.Cache, Mounts["sub"], options);
        await PythonAsync(Handles + """
            for path in 'in/deep', 'out', 'f': put(os.path.basename(path) + '.handle', handle_of('sub/' + path))
            os.rename('a/top/out', 'a/out')
            subprocess.run('mount -i -o remount,ro sub', shell=True, check=True)  # The kernel forgets its unused inodes.
            entries = ctypes.create_string_buffer(48); libc.getdents64(os.open('sub', os.O_RDONLY), entries, 48)
            same((entries[43:45], int.from_bytes(entries[24:32], 'little')), (b'..', os.stat('a/top').st_ino))
            same(os.readlink(f"/proc/self/fd/{reopen('sub', get('deep.handle'))}"), os.path.realpath('sub/in/deep'))
            fails('ESTALE', reopen, 'sub', get('out.handle'))
            fails('ESTALE', reopen, 'sub', handle_of('a/secret'))
            fails('EROFS', reopen, 'sub', get('f.handle'), os.O_WRONLY)
            """);
    }

    [Fact]
    public void A_node_id_gives_back_its_key_so_a_reused_number_has_another_id() =>
        Gen.Select(Gen.ULong[1, ulong.MaxValue], Gen.Int[0, 63], Gen.UInt[1, uint.MaxValue], Gen.Int[0, 31]).Sample((ino, right, generation, down) =>
        {
            var key = new InodeKey(Math.Max(ino >> right, 1), Math.Max(generation >> down, 1));
            return NodeIds.Of(key) is { } id ? id > NodeIds.Root && NodeIds.KeyOf(id) == key : key.Ino * (double)key.Generation >= 1L << 57;
        });
}
