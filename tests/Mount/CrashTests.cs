namespace Bwmms.Tests;

/// <summary>What is left when the process of mount <c>a</c> is killed. Mount <c>b</c> shows it, and the cluster's end runs <c>fsck</c>.</summary>
public sealed class CrashTests : IAsyncDisposable
{
    private readonly Mounts _mounts = new();
    private TestCluster? _cluster;

    public async ValueTask DisposeAsync()
    {
        await _mounts.DisposeAsync();
        await (_cluster?.DisposeAsync() ?? default);
    }

    /// <summary>The archive comes through a pipe that stops halfway, so the kill is in the middle however fast the machine is.</summary>
    [Fact]
    public async Task A_mount_that_is_killed_in_the_middle_of_a_tar_leaves_a_prefix()
    {
        await StartAsync("sync");
        await _mounts.PythonAsync($$"""
            import io, tarfile
            members, archive = [], io.BytesIO()
            with tarfile.open(fileobj=archive, mode='w') as out:
                for i in range(3000):
                    member, data = tarfile.TarInfo(f'tree/{i // 50}' + (f'/{i}' if i % 50 else '')), b'%d,' % i * (i % 7 * 600)
                    member.type, member.size = (tarfile.REGTYPE, len(data)) if i % 50 else (tarfile.DIRTYPE, 0)
                    member.mtime, member.uid, member.mode = 1000 + i, i, 0o750
                    out.addfile(member, io.BytesIO(data)); members.append((member, data))
            tar = subprocess.Popen(['tar', 'x', '-C', 'a'], stdin=subprocess.PIPE, stderr=subprocess.DEVNULL)
            whole = archive.getvalue()
            tar.stdin.write(whole[:len(whole) // 4]); tar.stdin.flush()
            os.fsync(os.open('a', os.O_RDONLY))
            tar.stdin.write(whole[len(whole) // 4:len(whole) // 2]); tar.stdin.flush()
            os.kill({{_mounts.Processes[0].Id}}, 9); tar.kill(); tar.wait()

            found = {os.path.join(folder, name)[2:] for folder, folders, files in os.walk('b/tree') for name in folders + files}
            assert 500 < len(found) < 2000, len(found)
            same(found, {member.name for member, _ in members[:len(found)]})
            for member, data in members[:len(found) - 1]:
                if member.isfile():
                    status = os.stat('b/' + member.name)
                    same((status.st_mtime, status.st_uid, status.st_mode & 0o777, get('b/' + member.name)), (member.mtime, member.uid, 0o750, data))
            last, data = members[len(found) - 1]
            assert last.isdir() or data.startswith(get('b/' + last.name))
            """);
    }

    [Theory]
    [InlineData("sync", "os.fsync(file)")]
    [InlineData("sync", "os.rename('a/d/f', 'a/d/g'); os.rename('a/d/g', 'a/d/f'); os.fsync(os.open('a/d', os.O_RDONLY))")]
    [InlineData("sync", "os.write(os.open('a/other', os.O_CREAT | os.O_WRONLY | os.O_SYNC), b'x')")]
    [InlineData("call", "os.utime(file, (1, 1))")]
    [InlineData("call", "os.write(os.open('a/d/f', os.O_APPEND | os.O_WRONLY | os.O_DSYNC), b'\\0')")]
    public async Task What_has_been_made_durable_outlives_the_mount(string durable, string step)
    {
        await StartAsync(durable);
        await _mounts.PythonAsync($$"""
            os.mkdir('a/d')
            file = os.open('a/d/f', os.O_CREAT | os.O_WRONLY)
            os.write(file, b'kept')
            {{step}}
            os.kill({{_mounts.Processes[0].Id}}, 9)
            same(get('b/d/f')[:4], b'kept')
            """);
    }

    private async Task StartAsync(string durable)
    {
        Mounts.Require("python3", "tar");
        _cluster = await TestCluster.StartAsync(options: new() { Lease = TimeSpan.FromSeconds(3) }, grantSize: 256);
        await _mounts.AddAsync(ServerProcess.Command, "--connect", _cluster.Address, "--durable", durable);
        await _mounts.AddAsync(_cluster.Address);
    }
}
