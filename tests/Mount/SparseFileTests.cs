namespace Bwmms.Tests;

public class SparseFileTests : OnTwoMounts
{
    private const string Map = """
        def data_of(file):
            runs, end = [], 0
            while True:
                try: start = os.lseek(file, end, os.SEEK_DATA)
                except OSError as error: same(error.errno, errno.ENXIO); return runs
                end = os.lseek(file, start, os.SEEK_HOLE); runs.append((start, end))
        K, M, G = 1 << 10, 1 << 20, 1 << 30

        """;

    [Fact]
    public Task Blocks_and_seeks_follow_the_data_whether_it_is_held_or_stored() => PythonAsync(Map + """
        here = os.open('a/f', os.O_CREAT | os.O_RDWR); there = os.open('b/f', os.O_RDONLY)
        def has(*runs):
            blocks = sum(-(start - end) // 4096 + ((end - start) % 4096 > 0) for start, end in runs) * 8
            assert os.fstat(here).st_blocks >= blocks
            for file in there, here: same((os.fstat(file).st_blocks, data_of(file)), (blocks, list(runs)))
        os.ftruncate(here, M); has()
        os.pwrite(here, b'x', G); same(os.fstat(here).st_blocks, 8); has((G, G + 1))
        os.pwrite(here, b'y' * 200 * K, 0); has((0, 200 * K), (G, G + 1))
        os.pwrite(here, b'z' * 100 * K, 0); has((0, 200 * K), (G, G + 1))
        subprocess.run('fallocate -p -o 8K -l 120K b/f', shell=True, check=True); has((0, 8 * K), (128 * K, 200 * K), (G, G + 1))
        os.ftruncate(here, 130 * K); has((0, 8 * K), (128 * K, 130 * K))
        same(os.lseek(here, 9 * K, os.SEEK_HOLE), 9 * K); same(os.lseek(here, 5, os.SEEK_DATA), 5)
        for whence in os.SEEK_DATA, os.SEEK_HOLE:
            for offset in -1, 130 * K: fails('ENXIO', os.lseek, here, offset, whence)
        """);

    [Fact]
    public Task A_change_that_is_still_in_a_mapping_is_not_taken_for_a_hole() => PythonAsync(Map + """
        file = os.open('a/f', os.O_CREAT | os.O_RDWR); os.ftruncate(file, 8 * M); os.fstat(file)
        with mmap.mmap(file, 0) as mapping:
            mapping[4 * M] = 1
            assert os.fstat(file).st_blocks > 0
            same(data_of(file), [(4 * M, 4 * M + 4 * K)])
        """);

    [Fact]
    public Task Tar_and_cp_keep_the_data_and_the_holes() => RunAsync("""
        for at in 0 300 5000; do dd if=/dev/urandom of=a/f bs=4K count=3 seek=$at conv=notrunc status=none; done; truncate -s 30M a/f
        cp b/f b/copy; tar cSf f.tar -C a f; tar xf f.tar; cmp f a/copy; cmp f b/f
        [ $(stat -c %s f.tar) -lt 200000 ]; is $(stat -c %b a/copy) $(stat -c %b a/f)
        """, "tar");

    /// <summary>The script maps the file itself, since Python's <c>mmap</c> would stat it first.</summary>
    [Fact]
    public Task A_mapped_change_counts_as_data_in_the_first_stat_after_another_change() => PythonAsync(Map + """
        long = ctypes.c_long; libc.mmap.restype = ctypes.c_void_p
        def punch(file): os.write(file, b'x' * M); os.fstat(file); checked(libc.fallocate(file, 3, long(0), long(M)))
        def grow(file): checked(libc.fallocate(file, 0, long(M), long(M)))
        def mark(file): os.setxattr(file, 'user.k', b'v')
        for change in punch, grow, mark:
            file = os.open('a/' + change.__name__, os.O_CREAT | os.O_RDWR); os.ftruncate(file, M); change(file)
            ctypes.memset(libc.mmap(None, long(M), mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED, file, long(0)), 1, 1)
            assert os.fstat(file).st_blocks > 0, change.__name__
        """);
}
