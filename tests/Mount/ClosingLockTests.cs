namespace Bwmms.Tests;

public sealed class ClosingLockTests : OnTwoMounts
{
    [Fact]
    public Task The_locks_of_an_open_file_are_free_once_its_last_close_returns_and_not_before() => PythonAsync("""
        import struct
        def flock(file): fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        def ofd(file, command=fcntl.F_OFD_SETLK): return fcntl.fcntl(file, command, struct.pack('hhqqq', fcntl.F_WRLCK, 0, 5, 5, 0))
        def tested(file): same(struct.unpack_from('h', ofd(file, fcntl.F_OFD_GETLK)), (fcntl.F_UNLCK,)); ofd(file)
        put('a/f')
        for lock in flock, ofd, tested:
            files = [os.open(mount + '/f', os.O_RDWR) for mount in 'aab' * 10]
            for file in files: lock(file); os.close(file)

        first, second = os.open('a/f', os.O_RDWR), os.open('b/f', os.O_RDWR)
        flock(first); ofd(first); os.close(os.dup(first))
        for lock in flock, ofd: fails('EAGAIN', lock, second)
        """);
}
