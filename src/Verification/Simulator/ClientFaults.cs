namespace Bwmms.Verification;

/// <summary>Kills, pauses and cuts off clients. Another takes the place of each that is killed.</summary>
internal sealed class ClientFaults(SimCluster cluster, Action addClient)
{
    private readonly double _chance = cluster.World.Pick([0, 0.02, 0.08]);

    private SimWorld World => cluster.World;

    /// <summary>Between two bursts of requests.</summary>
    public void Step()
    {
        if (World.Chance(_chance))
        {
            Strike(World.Pick(cluster.LivingClients));
        }
    }

    public void Strike(SimClient client)
    {
        if (!client.Process.IsAlive)
        {
            return;
        }

        var length = World.UpTo(ClusterShape.Lease * World.Pick([0.3, 1.5, 4, 12]));
        var (fault, name) = (World.Pick([Fault.Kill, Fault.Pause, Fault.Isolation]), client.Process.Machine);
        World.Log($"fault: {fault} of {name} for {length.TotalSeconds:F3} s");
        if (fault == Fault.Kill)
        {
            client.Process.Kill();
            cluster.Network.Unplug(client.Process, length);
            addClient();
        }
        else if (fault == Fault.Pause)
        {
            client.Process.Pause();
            World.After(length, client.Process.Resume);
        }
        else
        {
            foreach (var (from, to) in cluster.Machines.SelectMany(other => ((string, string)[])[(name, other.Name), (other.Name, name)]))
            {
                cluster.Network.Cut(from, to);
                World.After(length, () => cluster.Network.Mend(from, to));
            }
        }
    }
}
