namespace Bwmms.Tests;

public class AppendMappingTests : OnTwoMounts
{
    [Fact]
    public Task An_append_descriptor_can_be_mapped_shared_and_still_appends()
    {
        Assert.SkipWhen(Environment.OSVersion.Version < new Version(6, 6), "needs Linux 6.6");
        return PythonAsync("""
            here, there = (os.open(mount + '/log', os.O_CREAT | os.O_RDWR | os.O_APPEND) for mount in 'ab')
            os.write(here, b'one ')
            with mmap.mmap(here, 4, prot=mmap.PROT_READ) as first:
                same(first[:], b'one ')
                os.write(there, b'two '); os.write(here, b'three')
                with mmap.mmap(here, 0, prot=mmap.PROT_READ) as whole: same(whole[:], b'one two three')
            with mmap.mmap(here, 0) as changed: changed[:3] = b'ONE'; changed.flush()
            os.write(here, b'!'); same(get('b/log'), b'ONE two three!')
            """);
    }
}
