namespace Bwmms.Tests;

public class PageCacheTests : OnTwoMounts
{
    /// <summary>The more pages the kernel has, the longer it takes to drop them, and the last page goes last.</summary>
    [Fact]
    public Task A_mapping_shows_what_the_creator_of_its_file_writes() => PythonAsync("""
        creator = os.open('a/f', os.O_CREAT | os.O_WRONLY); os.write(creator, b'old')
        mapping = mmap.mmap(os.open('a/f', os.O_RDONLY), 3, prot=mmap.PROT_READ); same(mapping[:], b'old')
        os.pwrite(creator, b'new', 0); same(mapping[:], b'new')
        """);

    [Fact]
    public Task A_read_sees_a_write_that_left_the_size_and_the_time_as_they_were() => PythonAsync("""
        end = 4 << 20
        put('a/f', bytes(end + 1)); os.utime('a/f', (5, 5))
        writer, reader = os.open('a/f', os.O_WRONLY), os.open('b/f', os.O_RDONLY)
        for turn in range(1, 60):
            os.pread(reader, end + 1, 0)
            os.pwrite(writer, bytes([turn]), end); os.utime(writer, (5, 5))
            if turn % 2: os.stat('b/f')
            same(os.pread(reader, 1, end), bytes([turn]))
        """);

    /// <summary>The kernel has the new size from the reader's own change, so to the kernel the size has not changed.</summary>
    [Theory]
    [InlineData("os.pwrite(reader, bytes(4096), size)")]
    [InlineData("os.posix_fallocate(reader, size, 4096)")]
    public Task A_read_sees_such_a_write_after_its_own_mount_has_grown_the_file(string grows) => PythonAsync($"""
        end = 96 << 20
        put('a/f'); os.truncate('a/f', end + 4096); os.utime('a/f', (5, 5))
        writer, reader = os.open('a/f', os.O_WRONLY), os.open('b/f', os.O_RDWR)
        for turn in range(1, 8):
            size = len(os.pread(reader, 2 * end, 0)); {grows}
            os.pwrite(writer, bytes([turn]), end); os.utime(writer, (5, 5))
            same(os.pread(reader, 1, end), bytes([turn]))
        """);
}
