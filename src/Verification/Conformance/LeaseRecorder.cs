using Bwmms.MetadataServer;
using static Bwmms.Verification.ClusterEventKind;

namespace Bwmms.Verification;

/// <summary>Logs whether each server believes in its lease, and when its row goes from the store. Neither is a frame, so it has to look.</summary>
internal sealed class LeaseRecorder(SimCluster cluster, RunLog<ClusterEvent> log)
{
    private readonly HashSet<uint> _known = [];
    private readonly List<Life> _lives = [];

    public void Watch(uint incarnation, SimProcess process)
    {
        if (_known.Add(incarnation))
        {
            // A server that is stopping is no longer listed, and is about to give its lease up.
            _lives.Add(new Life(incarnation, process, cluster.Incarnations.FirstOrDefault(server => server.Id == incarnation)?.Lease));
        }
    }

    /// <summary>Call before logging a step that depends on a lease or a row.</summary>
    public void Look()
    {
        foreach (var life in _lives)
        {
            if (life.HadLease != (life.Process.IsAlive && life.Lease is { IsValid: true }))
            {
                life.HadLease = !life.HadLease;
                log.Add(life.Party, new(life.HadLease ? LeaseRenewed : LeaseLapsed));
            }

            if (cluster.Store.Roster.IsGone(life.Incarnation))
            {
                life.IsGone = true;
                log.Add(life.Party, new(RowRemoved));
            }
        }

        _lives.RemoveAll(life => life.IsGone);
    }

    private sealed record Life(uint Incarnation, SimProcess Process, Lease? Lease)
    {
        public string Party { get; } = ClusterRecorder.PartyOf(Incarnation);

        public bool HadLease { get; set; } = true;

        public bool IsGone { get; set; }
    }
}
