namespace Bwmms.Verification;

/// <summary>
/// Checks that a simulated run, seen from one key, is a firing sequence of the cluster net and of the locks net. It only watches:
/// it draws no random number and schedules nothing, so a seed does the same with and without it.
/// </summary>
internal sealed class NetConformance(SimCluster cluster)
{
    private readonly ClusterRecorder _hosting = new(cluster);
    private readonly LocksRecorder _locks = new(cluster);

    /// <summary>Plays the run so far. The counts are by the name of the net, and the violation is null if there is none.</summary>
    public (Dictionary<string, NetCounts> Counts, string? Violation) Check()
    {
        var (hosting, locks) = (_hosting.Log.Check(), _locks.Log.Check());
        return (new() { [NetSteps.Cluster.Name] = hosting.Counts, [NetSteps.Locks.Name] = locks.Counts }, hosting.Violation ?? locks.Violation);
    }
}
