using System.Globalization;
using System.Text.RegularExpressions;

namespace Bwmms.Tests;

/// <summary>Runs pjdfstest, the POSIX suite by Pawel Jakub Dawidek, on a mount.</summary>
public sealed partial class PosixSuiteTests
{
    private const int TestsInSuite = 8798;

    /// <summary>The suite spends most of its time asleep, for times to change. So both modes run side by side, and so do its folders.</summary>
    [Fact]
    public Task The_whole_suite_passes_in_both_modes() => Task.WhenAll(RunSuiteAsync("call"), RunSuiteAsync("sync"));

    private static async Task RunSuiteAsync(string durable)
    {
        string suite = Repository.OutsideData("pjdfstest.tar.gz");
        Mounts.Require("autoreconf", "cc", "make", "openssl", "prove");
        await using var cluster = await TestCluster.StartAsync();
        await using var mounts = new Mounts();
        await mounts.AddAsync(ServerProcess.Command, "--connect", cluster.Address, "--durable", durable);

        var proved = await Programs.RunAsync(TimeSpan.FromMinutes(15), mounts[""], "bash", "-euc", """
            chmod 755 .; tar xf "$0"; (cd pjdfstest; autoreconf -if; ./configure; make pjdfstest) > build.log
            find "$PWD/pjdfstest/tests" -mindepth 1 -maxdepth 1 -type d |
              xargs -P 4 -n 1 sh -c 'cd "$(mktemp -d -p a)" && chmod 755 . && prove -r "$0" | grep -v " ok$"'
            """, suite);

        string output = proved.Succeeded().Out;
        Assert.True(!output.Contains("Result: FAIL", StringComparison.Ordinal), $"--durable {durable}: {output}");
        Assert.Equal(TestsInSuite, Count().Matches(output).Sum(match => int.Parse(match.Groups[1].Value, CultureInfo.InvariantCulture)));
    }

    [GeneratedRegex(@"Files=\d+, Tests=(\d+)")]
    private static partial Regex Count();
}
