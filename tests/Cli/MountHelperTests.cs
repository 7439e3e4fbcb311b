using System.Net.Sockets;
using System.Text;
using Bwmms.Cli;

namespace Bwmms.Tests;

public sealed class MountHelperTests
{
    private const string Token = "the token of this test's servers";

    [Theory]
    [InlineData("a:1:/", "--connect=a:1 --subdir=/ --fsname=a:1:/ ")]
    [InlineData("a:1", "--connect=a:1 --subdir=/ ")]
    [InlineData("[::1]:1,b:2:/x:/y", "--connect=[::1]:1,b:2 --subdir=/x:/y ")]
    [InlineData(":/x -o config=f", "--background --subdir=/x ")]
    [InlineData("a:1:/ -o defaults,_netdev,nofail,noauto,x-systemd.automount,comment=x,nosuid,nodev", "--kernel-options= -- ")]
    [InlineData("a:1:/ -o nosuid,nodev,ro,noexec,rw,noatime,relatime,sync", "--kernel-options=noexec,sync -- ")]
    [InlineData("a:1:/ -ohard,allow_other,soft,cache_size=1G", " --hard=false --allow-other=true --cache-size=1G -- ")]
    [InlineData("a:1:/ -o tls=no,tls-ca=\"/a,b\"", " --tls=false --tls-ca=/a,b -- ")]
    [InlineData("a:1:/ -sn -o vers=4", "ignoring the unknown option 'vers'")]
    public async Task The_words_of_mount_become_those_of_the_command(string line, string expected) =>
        Assert.Contains(expected, (await FakeAsync(line)).Succeeded().Out);

    [Theory]
    [InlineData("a:/x", "expected HOST:PORT")]
    [InlineData("a:1/x", "expected HOST:PORT")]
    [InlineData("::1:7401:/", "IPv6 address in brackets")]
    [InlineData(":/x", "names no server")]
    [InlineData("a:1:/ extra", "usage: mount.bwmms")]
    [InlineData("a:1:/ -x", "unknown option '-x'")]
    [InlineData("a:1:/ -o", "-o needs a value")]
    [InlineData("a:1:/ -o token=secret", "unknown mount option 'token';")]
    [InlineData("a:1:/ -o cache-size=1", "expected a size")]
    [InlineData("a:1:/ -o token-file", "needs a value: token-file=FILE")]
    [InlineData("a:1:/ -o hard=very", "expected true or false")]
    [InlineData("a:1:/ -o subdir=/x", "goes in the source")]
    [InlineData("a:1:/ -o config=\"a", "quote is not closed")]
    public async Task A_mistake_is_named(string line, string cause) => (await FakeAsync(line)).FailedWith(1, cause);

    [Fact]
    public async Task The_manual_page_has_every_flag_that_is_an_option()
    {
        string page = File.ReadAllText(Repository.File("deploy/mount.bwmms.8")).Replace(@"\-", "-").Replace('_', '-');
        foreach (string name in MountCommand.Define(new Terminal(TextWriter.Null, TextWriter.Null)).Options.Select(flag => flag.Name[2..]))
        {
            bool isOption = !(await FakeAsync($"a:1:/ -o {name}")).Error.Contains("is not a mount option");
            Assert.True(!isOption || page.Contains(name), $"deploy/mount.bwmms.8 lacks {name}");
        }
    }

    [Fact]
    public async Task A_line_of_fstab_mounts_once_remounts_and_unmounts()
    {
        using var machine = new PrivateMachine();
        using var syslog = new Socket(AddressFamily.Unix, SocketType.Dgram, ProtocolType.Unspecified);
        syslog.Bind(new UnixDomainSocketEndPoint(machine.Scratch["syslog"]));
        await using var cluster = await TestCluster.StartAsync(servers: 1);
        (await cluster.ToolAsync("fs", "mkdir", "-p", "/a b/inner")).Succeeded();

        await machine.RunAsync($$"""
            echo "{{cluster.Address}}:/a\040b $PWD/mnt bwmms ro,_netdev,nofail,noatime,nodev,allow_other,hard,x-systemd.automount 0 0" > fstab
            said=$(mount -a 2>&1 3>&1); is "$said" ""
            mount -a
            refused 32 "already mounted" mount "$PWD/mnt"
            is "$(findmnt -no FSTYPE,VFS-OPTIONS mnt)" "fuse.bwmms ro,nodev,noatime"
            is "$(df --output=source mnt | tail -1)" "{{cluster.Address}}:/a b"
            is "$(setpriv --reuid=65534 ls mnt)" inner
            refused 1 "Read-only file system" touch mnt/new
            is $(ps -o sid= -p $(daemons)) $(daemons)

            refused 32 "cannot change 'hard'" mount -o remount,soft "$PWD/mnt"
            mount -o remount,rw "$PWD/mnt"
            echo text > mnt/new
            : > fstab
            mount -o remount,noexec,relatime "$PWD/mnt"
            is "$(findmnt -no VFS-OPTIONS mnt)" rw,nodev,noexec,relatime

            umount mnt
            while daemons; do sleep 0.05; done
            """);

        Assert.Equal("text\n", (await cluster.ToolAsync("fs", "cat", "/a b/new")).Succeeded().Out);
        byte[] line = new byte[1000];
        int length = await syslog.ReceiveAsync(line).WaitAsync(Eventually.Timeout);
        Assert.Matches(@"^<30>.* bwmms\[\d+\]: .* mounted .*:/a b on ", Encoding.UTF8.GetString(line, 0, length));
    }

    [Fact]
    public async Task A_mount_that_fails_says_why_and_leaves_nothing()
    {
        using var machine = new PrivateMachine();
        string token = machine.Scratch.Write("token", Token);
        machine.Scratch.Write("wrong", Token.ToUpperInvariant());
        using var server = await ServerProcess.StartAsync("up", "--servers", "1", "--data", machine.Scratch["data"], "--server-token-file", token);
        (await Tool.RunAsync("fs", "touch", "/file", "--connect", server.Address, "--token-file", token)).Succeeded();
        using var closed = new Socket(SocketType.Stream, ProtocolType.Tcp);
        closed.Bind(new System.Net.IPEndPoint(System.Net.IPAddress.Loopback, 0));

        await machine.RunAsync($"""
            refused 32 "/none: No such file" mount -t bwmms {server.Address}:/none mnt -o token-file=token
            refused 32 "/file: Not a directory" mount -t bwmms {server.Address}:/file mnt -o token-file=token
            refused 32 "token" mount -t bwmms {server.Address}:/ mnt -o token-file=wrong,retry=60m
            refused 32 "cannot connect" mount -t bwmms 127.0.0.1:{((System.Net.IPEndPoint)closed.LocalEndPoint).Port}:/ mnt
            refused 32 "absent: No such file" mount -t bwmms {server.Address}:/ absent
            refused 1 "--log-file: cannot use" mount -t bwmms {server.Address}:/ mnt -o log-file=absent/log
            is "$(daemons; findmnt mnt)" ""
            """);
    }

    [Fact]
    public async Task The_command_mounts_a_directory_for_reading_and_logs_to_a_file()
    {
        using var machine = new PrivateMachine();
        await using var cluster = await TestCluster.StartAsync(servers: 1);
        (await cluster.ToolAsync("fs", "mkdir", "-p", "/a/inner")).Succeeded();
        machine.Scratch.Write("conf", $"connect = {cluster.Address}\nlog-file = log\nread-only = yes");

        await machine.RunAsync($"""
            is "$({string.Join(' ', ServerProcess.Command())} mount mnt --subdir /a --background --config conf)" "mounted on $PWD/mnt"
            is "$(ls mnt) $(findmnt -no SOURCE,VFS-OPTIONS mnt | xargs)" "inner bwmms ro,nosuid,nodev,relatime"
            kill $(daemons)
            while daemons; do sleep 0.05; done
            is "$(ls mnt; grep -ow 'u*n*mounted' log | xargs)" "mounted unmounted"
            """);
    }

    private static async Task<Outcome> FakeAsync(string line)
    {
        using StringWriter output = new(), error = new();
        string[] words = line.Split(' ');
        int exit = await MountHelper.RunAsync([words[0], "/mnt", "-fv", .. words[1..]], new Terminal(output, error));
        return new Outcome(exit, exit == 0 ? output.ToString() : "", error.ToString());
    }

    /// <summary>
    /// Runs a script where the helper is installed, <c>./fstab</c> is the fstab and <c>./syslog</c> is <c>/dev/log</c>. It has mounts and
    /// processes of its own, and they all end with it.
    /// </summary>
    private sealed class PrivateMachine : IDisposable
    {
        public PrivateMachine()
        {
            Mounts.Require("unshare", "findmnt", "pgrep");
            Scratch = new Scratch();
        }

        public Scratch Scratch { get; }

        public async Task RunAsync(string script)
        {
            Scratch.Write("script", $$"""
                is() { [ "$1" = "$2" ] || { echo "line $BASH_LINENO: got '$1', not '$2'" >&2; exit 1; }; }
                refused() { local said code=0; said=$("${@:3}" 2>&1) || code=$?; [[ $code = $1 && $said = *"$2"* ]] || is "$code $said" "$1 $2"; }
                daemons() { pgrep -f -- --background=true; }
                export LC_ALL=C LIBMOUNT_FSTAB=$PWD/fstab; chmod 755 .; mkdir mnt dev sbin; touch fstab

                mount -t tmpfs dev dev; cp -a /dev/{fuse,null,urandom,zero} dev; ln -s "$PWD/syslog" dev/log; mount --bind dev /dev
                for name in mount.bwmms mount.fuse.bwmms; do ln -s '{{Path.Join(AppContext.BaseDirectory, "bwmms")}}' sbin/$name; done
                mount --bind sbin /sbin
                mount -t tmpfs run /run
                {{script}}
                """);
            (await Programs.RunAsync(Scratch.Root, "unshare", "--pid", "--mount-proc", "--kill-child", "bash", "-eu", "script")).Succeeded();
        }

        public void Dispose() => Scratch.Dispose();
    }
}
