using System.Runtime.InteropServices;

namespace Bwmms.Tests;

[System.Runtime.Versioning.SupportedOSPlatform("linux")]
public partial class MountTests : OnTwoMounts
{
    [Fact]
    public Task A_change_on_one_mount_is_seen_at_once_on_the_other() => RunAsync("""
        mkdir a/d; echo 0 > a/d/f; exec 3< b/d/f
        for i in $(seq 1 30); do
          # Now and then the locks are old enough for the kernel to cache under them.
          [ $((i % 10)) != 0 ] || { ls -l b/d > /dev/null; sleep 0.4; ls -l b/d > /dev/null; }
          echo $i > a/d/f; is "$(< b/d/f)" $i
          [ ! -e b/d/n$i ]; : > a/d/n$i; [ -e b/d/n$i ]
          chmod 600 a/d/n$i; is $(stat -c %a b/d/n$i) 600
          mv a/d/f a/d/g; [ ! -e b/d/f ]; is "$(< b/d/g)" $i; mv b/d/g b/d/f; [ ! -e a/d/g ]
          rm b/d/n$i; is "$(ls a/d)" f
        done
        exec 4> a/d/f; echo -n unclosed >&4; is $(stat -c %s b/d/f) 8; is "$(cat <&3)" unclosed
        """);

    [Fact]
    public Task Fallocate_grows_a_file_keeps_its_size_and_punches_holes() => RunAsync("""
        echo -n abcdef > a/f; is "$(< b/f)" abcdef
        fallocate -l 3 a/f; is $(stat -c %s b/f) 6
        fallocate -o 4 -l 4 a/f; is "$(tr '\0' . < b/f)" abcdef..
        fallocate --keep-size -l 1M a/f; is "$(stat -c %s a/f b/f | xargs)" '8 8'
        exec 3<> a/f; echo -n AB >&3
        fallocate --punch-hole -o 1 -l 2 a/f; is "$(cat a/f b/f | tr '\0' .)" A..def..A..def..
        fallocate --punch-hole -o 5 -l 1T b/f; is "$(tr '\0' . < a/f)" A..de...
        fails 'not supported' fallocate --zero-range -l 1 a/f
        """, "fallocate");

    [Fact]
    public Task Concurrent_appends_lose_nothing() => RunAsync("""
        for writer in a1 a2 b1 b2; do (for i in $(seq 100); do echo $writer-$i; done >> ${writer:0:1}/log) & done; wait
        is $(wc -l < a/log) 400; is $(sort -u b/log | grep -cE '^[ab][12]-[0-9]+$') 400
        """);

    [Fact]
    public Task Modes_owners_times_special_files_and_odd_names_are_as_on_Linux() => RunAsync("""
        mkdir -m 1777 a/tmp; touch a/tmp/mine; nobody touch b/tmp/theirs; is $(stat -c %u:%g a/tmp/theirs) 65534:65534
        fails 'not permitted' nobody rm -f b/tmp/mine; fails 'denied' nobody touch a/tmp/mine; fails 'denied' nobody mkdir a/x
        mkdir a/g; chown :77 a/g; chmod 2755 a/g; mkdir b/g/d; touch b/g/f; is "$(stat -c %g:%a a/g/d a/g/f | xargs)" '77:2755 77:644'
        chmod 4777 a/g/f; nobody sh -c 'echo x >> b/g/f'; is $(stat -c %a a/g/f) 777
        chmod 6755 a/g/f; chown 5 b/g/f; is $(stat -c %a a/g/f) 755
        touch -d '1960-01-02 03:04:05.123456789 UTC' a/g/f; is "$(TZ=UTC stat -c %y b/g/f)" '1960-01-02 03:04:05.123456789 +0000'
        mkfifo a/p; mknod a/c c 300 70000; is "$(stat -c '%F %Hr %Lr' b/c)" 'character special file 300 70000'
        echo through > b/p & is $(cat b/p) through
        odd=$'\xff\xfe \n'; echo x > "a/$odd"; ln -s "$odd" a/l; is $(cat b/l) x; fails 'too long' touch a/$(printf %0256d 0)
        ln a/g/f a/hard; is $(stat -c %h:%i b/g/f) 2:$(stat -c %i b/hard)
        truncate -s 1T a/sparse; is $(stat -c %s b/sparse) $((1 << 40)); [ $(stat -f -c %a a) -gt 0 ]; is $(stat -f -c %l a) 255
        setfattr -n user.k -v one a/hard; is $(getfattr --only-values -n user.k b/g/f) one
        setfattr -n user.k -v two a/hard; is $(getfattr --only-values -d b/g/f) two
        setfattr -x user.k b/hard; fails 'No such attribute' getfattr -n user.k a/hard
        echo kept > a/gone; exec 3<> a/gone; rm b/gone; is $(cat <&3) kept; echo more >&3; is $(stat -L -c %h:%s /dev/fd/3) 0:10
        mkdir a/big; (cd a/big; seq 1100 | xargs -P8 -n100 touch); is $(ls -a b/big | sort -u | wc -l) 1102
        """, "setfattr");

    [Fact]
    public async Task Flock_and_fcntl_hold_acrossMounts_and_end_with_the_file()
    {
        await RunAsync("""
            exec 3> a/f; flock 3; is $(flock -n b/f true || echo held) held; is $(flock -w 0.1 b/f true || echo held) held
            flock -s 3; flock -sn b/f true
            flock b/f touch waited 3>&- & exec 3>&-; wait; [ -e waited ]
            """);
        await using var second = new FileStream(Mounts["b/f"], FileMode.Open, FileAccess.ReadWrite, FileShare.ReadWrite);
        await using (var first = new FileStream(Mounts["a/f"], FileMode.Open, FileAccess.ReadWrite, FileShare.ReadWrite))
        {
            first.Lock(10, 10);
            second.Lock(20, 10);
            Assert.Throws<IOException>(() => second.Lock(0, 11));
        }

        second.Lock(0, 11);
    }

    [Fact]
    public async Task Rename_flags_and_shared_mappings_work()
    {
        const int Here = -100, NoReplace = 1, Exchange = 2;
        await RunAsync("mkdir -p a/x/d; echo file > a/f");
        Assert.Equal(-1, Rename(Here, Mounts["b/f"], Here, Mounts["b/x/d"], NoReplace));
        Assert.Equal(0, Rename(Here, Mounts["b/f"], Here, Mounts["b/x/d"], Exchange));
        using (var mapping = System.IO.MemoryMappedFiles.MemoryMappedFile.CreateFromFile(Mounts["a/x/d"]))
        using (var view = mapping.CreateViewAccessor())
        {
            // The page comes from servers in this process. A fault in managed code would hold up a collection, and so them.
            Fill(view.SafeMemoryMappedViewHandle, 'm', 1);
        }

        await Mounts.RunAsync("is $(cat b/x/d) mile; is \"$(stat -c %F:%h a/f a/x | xargs)\" 'directory:2 directory:2'");
    }

    [Fact]
    public async Task A_signal_unmounts_cleanly_although_a_file_is_open_and_dirty()
    {
        await RunAsync("fails 'No such file' dotnet " + ServerProcess.Command("mount", "absent", "--connect", "1")[1..]
            .Aggregate((a, b) => $"{a} {b}"));
        var file = File.OpenHandle(Mounts["a/f"], FileMode.Create, FileAccess.Write);
        RandomAccess.Write(file, "dirty"u8, 0);
        Mounts.Processes[0].Signal("TERM");

        Assert.Equal(0, await Mounts.Processes[0].ExitAsync());
        file.Dispose();
        await Mounts.RunAsync("is \"$(ls a)\" ''; is $(cat b/f) dirty; umount b");
        Assert.Equal(0, await Mounts.Processes[1].ExitAsync());
    }

    [LibraryImport("libc", EntryPoint = "memset")]
    private static partial nint Fill(SafeHandle memory, int value, nuint count);

    [LibraryImport("libc", EntryPoint = "renameat2", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Rename(int fromDirectory, string from, int toDirectory, string to, int flags);
}
