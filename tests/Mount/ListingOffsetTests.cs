using System.Text;
using Bwmms.Mount;
using Bwmms.Protocol;

namespace Bwmms.Tests;

public class ListingOffsetTests : OnTwoMounts
{
    /// <summary>Reads up to that many names through a new handle, and gives the offset after them.</summary>
    private const string Batch = """
        libc.fdopendir.restype = libc.readdir64.restype = ctypes.c_void_p
        def batch(path, offset, count):
            directory = os.open(path, os.O_RDONLY); os.lseek(directory, offset, os.SEEK_SET)
            stream, names = ctypes.c_void_p(libc.fdopendir(directory)), []
            while len(names) < count and (entry := libc.readdir64(stream)):
                offset = ctypes.c_int64.from_address(entry + 8).value; names.append(ctypes.string_at(entry + 19).decode())
            libc.closedir(stream)
            return names, offset

        """;

    [Fact]
    public async Task An_offset_survives_deletes_a_new_handle_another_mount_and_a_restart()
    {
        await PythonAsync(Batch + """
            os.mkdir('a/d')
            for i in range(150): os.mknod(f'a/d/{i}')
            seen, offset = batch('a/d', 0, 52); same(seen[:2], ['.', '..'])
            for name in seen[2:]: os.unlink(f'a/d/{name}')
            for mount in 'ab': same(sorted(batch(f'{mount}/d', offset, 999)[0]), sorted(os.listdir('a/d')))
            put('offset', b'%d' % offset)
            """);
        await RestartFirstAsync();
        await PythonAsync(Batch + """
            names, offset = [], int(get('offset'))
            for turn in range(10):
                names, offset = batch('ab'[turn % 2] + '/d', offset, 10); same(len(names), 10)
                for name in names: os.unlink(f'a/d/{name}')
            same(os.listdir('b/d'), [])
            """);
    }

    [Fact]
    public async Task New_handles_go_on_through_a_large_directory_and_a_new_listing_has_the_new_names()
    {
        await PythonAsync("os.mkdir('a/d')");
        foreach (int[] some in Enumerable.Range(0, 4200).Chunk(300))
        {
            await Task.WhenAll(some.Select(i => Cluster.Client.CreateAsync($"/d/{i}")));
        }

        await PythonAsync(Batch + """
            def listed(offset):
                while (read := batch('a/d', offset, 100))[0]: yield from read[0]; offset = read[1]
            same(sorted(listed(0)), sorted(['.', '..', *map(str, range(4200))]))
            first, offset = batch('a/d', 0, 10); last = list(listed(offset))[-1]
            os.unlink('a/d/' + last); assert last not in listed(offset)
            put('b/d/new'); assert 'new' in listed(0)
            """);
    }

    [Fact]
    public void A_directory_of_many_windows_gives_each_name_once()
    {
        var all = Enumerable.Range(0, 1000).Select(i => new ListedName(Encoding.UTF8.GetBytes($"{i}"), new((ulong)i, 1), InodeKind.File)).ToList();
        List<ulong> listed = [];
        for (long offset = 0; offset < long.MaxValue;)
        {
            var window = new ListingWindow(offset, maxEntries: 64);
            Array.ForEach([.. all.Chunk(100)], window.Add);
            window.Finish();
            Assert.InRange(window.Count, 1, 64);
            listed.AddRange(window.After(offset).Select(one => one.Entry.Key.Ino));
            offset = window.End;
        }

        Assert.Equal(all.Select(entry => entry.Key.Ino), listed.Order());
    }
}
