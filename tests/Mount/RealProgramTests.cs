using System.Text.Json;

namespace Bwmms.Tests;

public class RealProgramTests
{
    private const string Prepare = """
        mkdir -p source/lib; cd source; git init -q
        for i in $(seq 20); do echo "int f$i(void) { return $i; }" > lib/f$i.c; done
        echo 'int f7(void); int main(void) { return f7() - 7; }' > main.c; ln -s main.c link; head -c 3000000 /dev/urandom > blob
        git add .; git -c user.name=test -c user.email=test@example.org commit -qm first
        """;

    private static readonly string[] Jobs =
    [
        "git clone -q --no-local source a/repo; (cd a/repo; cc -c main.c lib/*.c; cc -o ../program *.o); b/program; git -C b/repo fsck --strict",
        "tar cf source.tar source; tar xf source.tar -C a; tar df source.tar -C b; rsync -a source/ a/copy; is \"$(rsync -naci source/ b/copy)\" ''",
        "mkdir a/dbench; dbench -D a/dbench -t 5 2 > dbench.log; grep -q ^Throughput dbench.log; is \"$(grep -iE 'error|failed' dbench.log | grep -v barrier)\" ''",
        "fio --name=job --directory=a --size=8m --bsrange=1k-96k --rw=randrw --verify=crc32c --verify_fatal=1 --loops=2 --numjobs=2 > fio.log",
        "fio --name=mapped --directory=a --size=4m --ioengine=mmap --rw=randwrite --verify=crc32c --verify_fatal=1 > mapped.log",
    ];

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Git_a_build_tar_rsync_dbench_and_fio_run_clean(bool whileAServerIsKilled)
    {
        Mounts.Require("git", "cc", "tar", "rsync", "dbench", "fio");
        using var cluster = new ProcessCluster(leaseSeconds: 3);
        await cluster.StartAllAsync();
        await using var mounts = new Mounts();
        await mounts.AddAsync(cluster.Addresses);
        await mounts.AddAsync(cluster.Addresses);
        await mounts.RunAsync(Prepare);

        var jobs = Array.ConvertAll(Jobs, mounts.RunAsync);
        if (whileAServerIsKilled)
        {
            // The one that most locks depend on, once the work is under way.
            List<JsonElement> servers = [];
            await Eventually.HoldsAsync(async () =>
                (servers = [.. (await cluster.ToolAsync("status", "--json")).Json.GetProperty("servers").EnumerateArray()]).Sum(Locked) > 40);
            cluster.Processes[1 + Array.IndexOf(cluster.Addresses, servers.MaxBy(Locked).GetProperty("address").GetString())]!.Kill();
            Assert.Contains(jobs, job => !job.IsCompleted);
        }

        await Task.WhenAll(jobs);
        await cluster.FsckAsync();

        static double Locked(JsonElement server) =>
            server.TryGetProperty("lockedInodes", out var count) && count.ValueKind == JsonValueKind.Number ? count.GetDouble() : 0;
    }
}
