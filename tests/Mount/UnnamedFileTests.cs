namespace Bwmms.Tests;

public class UnnamedFileTests : OnTwoMounts
{
    [Fact]
    public Task A_file_made_with_O_TMPFILE_has_no_name_until_it_is_linked()
    {
        Assert.SkipWhen(Environment.OSVersion.Version < new Version(6, 1), "needs Linux 6.1");
        return PythonAsync("""
            def link(file, path): checked(libc.linkat(-100, b'/proc/self/fd/%d' % file, -100, path.encode(), 0x400))
            os.mkdir('a/d'); os.chown('a/d', 0, 77); os.chmod('a/d', 0o2755); before = os.stat('b/d')
            file = os.open('a/d', os.O_TMPFILE | os.O_RDWR, 0o666); os.write(file, b'draft')
            now = os.fstat(file); same((now.st_nlink, now.st_mode & 0o7777, now.st_gid), (0, 0o644, 77))
            same((os.listdir('b/d'), os.stat('b/d').st_mtime_ns), ([], before.st_mtime_ns)); same(get(f'/proc/self/fd/{file}'), b'draft')

            put('b/taken'); fails('EEXIST', link, file, 'a/taken')
            link(file, 'a/final'); os.write(file, b'!'); same(os.fstat(file).st_nlink, 1); os.close(file)
            same((get('b/final'), os.stat('b/final').st_ino), (b'draft!', now.st_ino))

            fails('ENOENT', link, os.open('a/d', os.O_TMPFILE | os.O_RDWR | os.O_EXCL), 'a/never')
            file = os.open('a/final', os.O_RDONLY); os.unlink('b/final'); fails('ENOENT', link, file, 'a/never')
            """);
    }
}
