namespace Bwmms.Tests;

/// <summary>Real mounts while the servers cannot be reached. The simulator's scenarios cover outages that outlast the timeout.</summary>
[System.Runtime.Versioning.SupportedOSPlatform("linux")]
public sealed class MountOutageTests : IAsyncLifetime
{
    private readonly Mounts _mounts = new();
    private WanCluster _wan;

    public async ValueTask InitializeAsync() => _wan = await WanCluster.StartAsync(lease: TimeSpan.FromSeconds(2));

    public async ValueTask DisposeAsync()
    {
        await _mounts.DisposeAsync();
        await _wan.DisposeAsync();
    }

    /// <summary>On a hard mount nothing but the signal can end these calls, so the test needs no clock.</summary>
    [Fact]
    public async Task A_signal_ends_a_waiting_call_and_its_change_is_not_made_afterwards()
    {
        await MountAsync("--hard");
        await _mounts.RunAsync("echo old > a/f");
        _wan.Cut();
        await _mounts.RunAsync("""
            for signal in INT TERM KILL; do
              status=0; timeout -s $signal 0.5 stat a/absent-$signal 2> /dev/null || status=$?; [ $status = 124 ] || is $status 137
            done
            timeout 0.5 mkdir a/d || is $? 124
            fails Interrupted perl -e '$SIG{ALRM} = sub {}; alarm 1; truncate "a/f", 0 or die "$!\n"'
            """);
        _wan.Mend();
        await _mounts.RunAsync("is $(cat a/f) old; is $(ls a) f");
    }

    [Fact]
    public async Task A_routine_signal_does_not_end_a_waiting_call()
    {
        await MountAsync("--hard");
        _wan.Cut();
        var waiting = _mounts.RunAsync("""
            perl -e '$SIG{WINCH} = sub {}; mkdir "a/d" or die "$!\n"' &
            for i in $(seq 15); do kill -WINCH $!; sleep 0.1; done; touch signalled; wait $!
            """);
        await Eventually.HoldsAsync(() => File.Exists(_mounts["signalled"]) || waiting.IsCompleted);
        _wan.Mend();
        await waiting;
    }

    [Fact]
    public async Task Writes_outlive_their_killed_writer_and_an_unmount_and_the_log_tells_of_the_outage()
    {
        await MountAsync("--hard");
        var writing = _mounts.RunAsync("""
            perl -e 'open F, ">a/f"; syswrite F, "held"; open W, ">written"; sleep 1000' &
            until [ -e cut ]; do sleep 0.05; done; kill -KILL $!; wait $! || true; umount a
            """);
        await Eventually.HoldsAsync(() => File.Exists(_mounts["written"]) || writing.IsCompleted);
        _wan.Cut();
        await File.WriteAllTextAsync(_mounts["cut"], "");
        await writing;
        await Eventually.HoldsAsync(() => _mounts.Processes[0].LogSoFar.Contains("the servers do not answer"));

        _wan.Mend();
        Assert.Equal(0, await _mounts.Processes[0].ExitAsync());
        Assert.Equal("held"u8.ToArray(), await TestSite.ReadAsync(_wan.Client, "/f"));
    }

    [Fact]
    public async Task A_loss_is_logged_by_path_and_so_is_the_return_of_the_servers()
    {
        await MountAsync();
        var writing = _mounts.RunAsync("""
            mkdir a/d
            fails 'Input/output' perl -MIO::Handle -e 'open F, ">a/d/f"; syswrite F, "ours"; open W, ">written";
              select undef, undef, undef, 0.05 until -e "mended"; F->sync or die "$!\n"'
            """);
        await Eventually.HoldsAsync(() => File.Exists(_mounts["written"]) || writing.IsCompleted);
        _wan.Cut();
        await TestSite.PutAsync(_wan.Client, "/d/f", size: 10);
        await Eventually.HoldsAsync(() => _mounts.Processes[0].LogSoFar.Contains("the servers do not answer"));
        _wan.Mend();
        await File.WriteAllTextAsync(_mounts["mended"], "");
        await writing;
        await Eventually.HoldsAsync(() => _mounts.Processes[0].LogSoFar.Contains("the servers answer again"));
        Assert.Contains("writes to /d/f (inode", _mounts.Processes[0].LogSoFar);
    }

    private Task MountAsync(params string[] flags)
    {
        Mounts.Require("perl");
        return _mounts.AddAsync(ServerProcess.Command, ["--connect", _wan.Address, .. flags]);
    }
}
