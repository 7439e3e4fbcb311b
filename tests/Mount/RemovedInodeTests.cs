namespace Bwmms.Tests;

public class RemovedInodeTests : OnTwoMounts
{
    [Fact]
    public Task An_open_directory_or_pipe_takes_changes_after_it_has_been_removed() => PythonAsync("""
        for make, remove, flags in (os.mkdir, os.rmdir, os.O_RDONLY), (os.mkfifo, os.unlink, os.O_RDWR):
            for mount in 'ab':
                make('a/x'); file = os.open('a/x', flags); remove(mount + '/x')
                os.fchmod(file, 0o701); os.fchown(file, 3, 4); os.utime(file, (5, 6))
                now = os.fstat(file)
                same((now.st_mode & 0o777, now.st_uid, now.st_gid, now.st_atime, now.st_mtime, now.st_nlink), (0o701, 3, 4, 5, 6, 0))
        """);
}
