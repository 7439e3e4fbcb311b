namespace Bwmms.Tests;

public class OverlayTests : OnTwoMounts
{
    [Fact]
    public Task A_mount_serves_as_the_upper_layer_of_an_overlay()
    {
        Assert.SkipUnless(File.Exists("/proc/filesystems") && File.ReadAllText("/proc/filesystems").Contains("overlay"), "needs overlayfs");
        return RunAsync("""
            mkdir -p lower/d merged a/upper a/work; for name in changed removed moved d/inner; do echo old > lower/$name; done
            overlay() { mount -t overlay overlay -o lowerdir=lower,upperdir=$1/upper,workdir=$1/work merged; }
            overlay a; trap 'umount -l merged' EXIT
            echo new >> merged/changed; rm merged/removed; mv merged/moved merged/arrived; rm -r merged/d; mkdir merged/d
            is "$(stat -c '%F %t:%T' b/upper/removed b/upper/moved | uniq)" 'character special file 0:0'
            umount merged; overlay b
            is "$(find merged -mindepth 1 -printf '%P\n' | sort | xargs)" 'arrived changed d'; is "$(cat merged/[ac]* | xargs)" 'old old new'
            """);
    }
}
