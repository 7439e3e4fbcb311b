namespace Bwmms.Tests;

public sealed class PageCacheTests : OnTwoMounts
{
    /// <summary>The more pages the kernel has, the longer it takes to drop them, and the last page goes last.</summary>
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
}
