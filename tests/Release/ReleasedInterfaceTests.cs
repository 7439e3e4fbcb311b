namespace Bwmms.Tests;

public class ReleasedInterfaceTests
{
    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public void Every_command_and_flag_is_kept_with_its_aliases_arity_and_values(string release) =>
        Golden.Load(release, "command-line.txt").AssertKeptBy(CommandLineFacts.Observe());

    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public void No_released_command_needs_a_new_flag(string release)
    {
        var (released, today) = (Golden.Load(release, "command-line.txt"), CommandLineFacts.Observe());
        var newFlags = today.Subjects.Except(released.Subjects).Where(flag => flag.Split(" --") is [var command, _] && released[command].Count > 0);
        Assert.All(newFlags, flag => Assert.Contains(CommandLineFacts.Optional, today[flag]));
    }

    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public async Task Commands_without_a_cluster_keep_their_exit_codes_and_json_fields(string release) =>
        Golden.Load(release, "offline-tour.txt").AssertKeptBy(await OfflineTour.RunAsync());

    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public async Task A_cluster_keeps_its_exit_codes_json_fields_routes_metrics_and_logs(string release) =>
        Golden.Load(release, "cluster-tour.txt").AssertKeptBy(await ClusterTour.RunAsync());

    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public void Every_log_event_keeps_its_id_level_and_fields(string release) =>
        Golden.Load(release, "log-events.txt").AssertKeptBy(LogEventFacts.Observe());
}
