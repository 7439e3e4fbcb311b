namespace Bwmms.Tests;

public class ClosingLockTests : OnTwoMounts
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

    /// <summary>
    /// The kernel names an open file's locks by its address, and gives that to the next open file. A release waits in line behind read-ahead,
    /// which here waits for a mount that has been stopped.
    /// </summary>
    [Theory]
    [InlineData("fcntl.flock(file, fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB))")]
    [InlineData("fcntl.fcntl(file, fcntl.F_OFD_SETLKW if waits else fcntl.F_OFD_SETLK, struct.pack('hhqqq', fcntl.F_WRLCK, 0, 0, 0, 0))")]
    public async Task A_late_release_does_not_end_the_lock_of_the_next_open_file(string locks)
    {
        await PythonAsync("put('a/f'); put('b/large'); os.truncate('b/large', 64 << 20)");
        await PythonAsync($"""
            import contextlib, signal, struct, time
            def lock(file, waits=False): {locks}
            os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
            writer, reader, file = os.open('b/large', os.O_RDWR), os.open('a/large', os.O_RDONLY), os.open('a/f', os.O_RDWR)
            lock(file); os.write(writer, b'x'); os.kill({Mounts.Processes[1].Id}, signal.SIGSTOP)
            is_held = False
            try:
                for at in range(64): os.posix_fadvise(reader, at << 20, 4096, os.POSIX_FADV_WILLNEED)
                os.close(file); file = os.open('a/f', os.O_RDWR)
                with contextlib.suppress(BlockingIOError): lock(file); is_held = True
            finally: os.kill({Mounts.Processes[1].Id}, signal.SIGCONT)
            if not is_held: lock(file, waits=True)
            os.pread(reader, 1, 63 << 20); time.sleep(0.5)
            rival = os.open('b/f', os.O_RDWR); fails('EAGAIN', lock, rival)
            os.close(file); lock(rival)
            """);
    }

    /// <summary>The signal ends the call while it pauses between two tries for the lock of a file that has just had a close.</summary>
    [Fact]
    public Task A_wait_that_a_signal_has_ended_does_not_take_the_lock_afterwards() => PythonAsync("""
        import signal, time
        def ring(*_): raise TimeoutError(errno.ETIMEDOUT, 'alarm')
        signal.signal(signal.SIGALRM, ring)
        for turn in range(4):
            put(f'a/{turn}'); holder = os.open(f'a/{turn}', os.O_RDWR); fcntl.flock(holder, fcntl.LOCK_EX)
            waiter = os.open(f'b/{turn}', os.O_RDWR); time.sleep(0.15); os.close(os.dup(holder))
            signal.setitimer(signal.ITIMER_REAL, 0.05); fails('ETIMEDOUT', fcntl.flock, waiter, fcntl.LOCK_EX); os.close(waiter)
            fcntl.flock(holder, fcntl.LOCK_UN); time.sleep(0.5); fcntl.flock(holder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        """);
}
