namespace Bwmms.Tests;

public class FarDateTests : OnTwoMounts
{
    [Fact]
    public Task Times_that_64_bits_of_nanoseconds_cannot_hold_are_kept() => PythonAsync("""
        def times(path): return os.stat(path).st_atime_ns, os.stat(path).st_mtime_ns
        early, late = -11_644_473_600 * 10**9 + 1, 15_032_385_535 * 10**9 + 999_999_999
        put('a/f'); os.utime('a/f', ns=(early, late))
        os.chmod('b/f', 0o600); os.setxattr('a/f', 'user.k', b'v'); os.rename('b/f', 'b/g')
        for mount in 'ab': same(times(mount + '/g'), (early, late))
        with open('a/g', 'ab', buffering=0) as file:
            file.write(b'x')
            for mount in 'ab': same(times(mount + '/g')[0], early); assert times(mount + '/g')[1] < 2**62
        os.utime('b/g', (-10**12, 10**12)); same(times('a/g'), (-10**21, 10**21))
        os.utime('a/g', ns=(1, 2**63 - 1)); same(times('b/g'), (1, 2**63 - 1))
        """);
}
