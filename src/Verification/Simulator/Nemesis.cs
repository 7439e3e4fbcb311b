using Bwmms.MdtCache;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.Verification;

internal enum Fault
{
    Kill,
    PowerLoss,
    Stop,
    Pause,
    Break,

    /// <summary>Cuts one direction of the link between two machines, or between a machine and the store.</summary>
    Partition,

    /// <summary>A machine reaches nothing but the store.</summary>
    Isolation,

    /// <summary>A machine reaches everything but the store.</summary>
    StoreOutage,

    /// <summary>A machine reaches no server, for up to twice the clients' timeout. An edge still reaches its site.</summary>
    WanOutage,

    /// <summary>An edge's disk has no room.</summary>
    FullDisk,
}

/// <summary>
/// Injects faults into machines and links. It strikes at random times, and also just as a protocol's message arrives, such as a recall, a split,
/// a write-back, a step of a change log or the revoke of a name.
/// Each run uses only some kinds of fault, since one kind can hide the bugs that another would show.
/// </summary>
internal sealed class Nemesis
{
    private readonly SimCluster _cluster;
    private readonly ClientFaults _clientFaults;
    private readonly Fault[] _faults;
    private readonly TimeSpan _longestGap;
    private readonly double _ambushChance;
    private readonly bool _changesGrantSize;
    private bool _stopped;

    public Nemesis(SimCluster cluster, ClientFaults clientFaults, bool changesGrantSize)
    {
        (_cluster, _clientFaults, _changesGrantSize) = (cluster, clientFaults, changesGrantSize);
        _faults = [.. Enum.GetValues<Fault>().Where(_ => World.Chance(0.5))];
        _longestGap = Lease * World.Pick([0.5, 1.5, 4]);
        _ambushChance = World.Pick([0, 0.005, 0.02, 0.05]);
        cluster.Network.Weather = new Weather
        {
            NetworkLatency = TimeSpan.FromMilliseconds(World.Pick([0.1, 1, 10])),
            StoreLatency = TimeSpan.FromMilliseconds(World.Pick([0.1, 2, 20])),
            DiskLatency = TimeSpan.FromMilliseconds(World.Pick([0.1, 5, 50])),
            ReadsAreLocal = World.Chance(0.3),
            DelayChance = World.Pick([0, 0.002, 0.01]),
            LongDelay = Lease * World.Pick([0.05, 0.4, 1.5]),
            BreakChance = World.Pick([0, 0, 0.002, 0.01]),
            StoreErrorChance = World.Pick([0, 0, 0.01, 0.05]),
            StoreFullChance = World.Pick([0, 0, 0, 0.05]),
            StallChance = World.Pick([0, 0, 0.003, 0.02]),
            RosterStallChance = World.Pick([0, 0.1, 0.5]),
            LongestStall = Lease * World.Pick([0.05, 0.3, 1, 2]),
            GiveUpChance = World.Pick([0.2, 0.9]),
        };
        cluster.Network.Arriving += Ambush;
        StrikeLater();
        SteerLater(Lease * World.Pick([0.5, 100, 100]));
        ReshuffleLater(Lease * World.Pick([0.02, 0.2, 100]));
    }

    /// <summary>
    /// The sizes are small, so that a small tree spans several ranges. Half of the runs use the default, ranges that size themselves.
    /// </summary>
    public static int[] GrantSizes { get; } = [1, 2, 3, 4, 8, 64, .. Enumerable.Repeat(Ranges.AutoSize, 6)];

    public int Strikes { get; private set; }

    private static TimeSpan Lease => ClusterShape.Lease;

    private SimWorld World => _cluster.World;

    public void Stop() => _stopped = true;

    private void StrikeLater() => Later(World.UpTo(_longestGap), () =>
    {
        Strike(World.Pick(_cluster.Machines));
        StrikeLater();
    });

    private void ReshuffleLater(TimeSpan longestGap) => Later(World.UpTo(longestGap), () =>
    {
        var machine = World.Pick(_cluster.Balancers);
        machine.Process.Node.Strand.Post(() =>
        {
            if (machine.Balancer?.Leadership is { IsRecovering: false, Table: { Count: > 0, Attached.Count: > 0 } table })
            {
                new Reshuffler(World, table).Step();
            }
        });
        ReshuffleLater(longestGap);
    });

    /// <summary>What operators do: drain, resize and pin.</summary>
    private void SteerLater(TimeSpan longestGap) => Later(World.UpTo(longestGap), () =>
    {
        var machine = World.Pick(_cluster.Servers);
        if (machine.Server?.Current?.Steering is { } steering)
        {
            (steering.IsDraining, steering.Capacity) = (World.Chance(0.3), World.Pick([0, 2, 100]));
        }

        var pin = new PinRow(World.Pick([.. _cluster.Store.Inodes()]).Key, World.Chance(0.7) ? machine.Address : "", "");
        _cluster.Replication.Confirm(store => store.PinAsync(pin), isWrite: true, confirmed: _ => { }, failed: () => { });
        SteerLater(longestGap);
    });

    private void Ambush(Delivery delivery)
    {
        if (_stopped || !IsStep(delivery) || !World.Chance(_ambushChance))
        {
            return;
        }

        if (_faults.Contains(Fault.Break) && World.Chance(0.3))
        {
            World.Log($"fault: the connection from {delivery.Sender} to {delivery.Receiver} breaks, and loses a message");
            delivery.To.Break(World.UpTo(Lease / 2));
            return;
        }

        string victim = World.Pick([delivery.Sender, delivery.Receiver]);
        if (_cluster.Machines.Find(machine => machine.Name == victim) is { } struck)
        {
            Later(World.UpTo(_cluster.Network.Weather.StoreLatency), () => Strike(struck));
        }
        else if (_cluster.LivingClients.Find(client => client.Process.Machine == victim && client.Logs) is { } client)
        {
            Later(World.UpTo(_cluster.Network.Weather.StoreLatency), () => _clientFaults.Strike(client));
        }
    }

    private bool IsStep(Delivery delivery) => delivery.Message switch
    {
        Orders { Items.Count: > 0 } or Asks { Releases.Count: > 0 } or Report or NameGrants or BorrowKey or LentKey => true,
        LockRevoke or LockRelease => _cluster.IsBetweenServers(delivery) || IsOfLog(delivery),
        FsRequest => IsOfLog(delivery) || (delivery.Operation is Write { ChangeTimeNs: > 0 } && _cluster.Edges.Count > 0),
        LockRequest or LockGrant => IsOfLog(delivery),
        Forward => delivery.Operation!.IsChange && _cluster.IsBetweenEdges(delivery),
        CacheOrder { Action: CacheAction.Invalidate } => _cluster.IsBetweenEdges(delivery),
        _ => false,
    };

    /// <summary>Whether the message is a step of a client that has changes in its log, or is about to have.</summary>
    private bool IsOfLog(Delivery delivery) =>
        delivery is { Operation: ApplyLog or LeaseKeys } or { Message: LockRequest { IsForLog: true } or LockGrant { IsOffer: true } }
        || (delivery.Message is LockRevoke or LockRelease && _cluster.Clients.Exists(client =>
            client.Cache.Log.Count > 0 && (client.Process.Machine == delivery.Sender || client.Process.Machine == delivery.Receiver)));

    private void Strike(SimMachine machine)
    {
        if (_faults.Length == 0)
        {
            return;
        }

        var (fault, length) = (World.Pick(_faults), World.UpTo(Lease * World.Pick([0.2, 1.5, 2.5, 5])));
        List<string> others = [.. _cluster.Machines.Select(other => other.Name), .. _cluster.Clients.Select(client => client.Process.Machine)];
        Strikes++;
        World.Log($"fault: {fault} of {machine.Name} for {length.TotalSeconds:F3} s");
        switch (fault)
        {
            case Fault.Break:
                _cluster.Network.Open.FindAll(end => end.Machine == machine.Name && World.Chance(0.5)).ForEach(end => end.Break(length));
                break;
            case Fault.Partition:
                Cut(machine, [World.Pick([.. others, SimStore.Machine])], length, bothWays: false);
                break;
            case Fault.WanOutage:
                Cut(machine, [.. _cluster.Servers.Where(server => server != machine).Select(server => server.Name)], length * 2.5, bothWays: true);
                break;
            case Fault.FullDisk:
                machine.Disk?.IsFull = true;
                Later(length, () => machine.Disk?.IsFull = false);
                break;
            case Fault.Isolation or Fault.StoreOutage:
                Cut(machine, fault == Fault.Isolation ? others : [SimStore.Machine], length, bothWays: true);
                break;
            default:
                Halt(machine, fault, length);
                break;
        }
    }

    private void Halt(SimMachine machine, Fault fault, TimeSpan length)
    {
        Action halt = fault switch
        {
            Fault.Kill => () => machine.Kill(),
            Fault.PowerLoss => () => machine.Kill(noticedWithin: Lease * 2),
            Fault.Stop => machine.Stop,
            _ => machine.Process.Pause,
        };
        halt();
        _cluster.OldChance *= World.Pick([0, 1, 1]);
        if (_changesGrantSize)
        {
            _cluster.BalancerOptions = _cluster.BalancerOptions with { GrantSize = World.Pick(GrantSizes) };
        }

        // Only a balancer may come back on a new port, because clients are given the servers' addresses.
        Later(length, () => machine.Revive(onNewPort: _cluster.Balancers.Contains(machine) && World.Chance(0.5)));
    }

    private void Cut(SimMachine machine, List<string> others, TimeSpan length, bool bothWays)
    {
        foreach (string other in others)
        {
            (string From, string To)[] ways = [(machine.Name, other), (other, machine.Name)];
            foreach (var (from, to) in bothWays ? ways : [World.Pick(ways)])
            {
                _cluster.Network.Cut(from, to);
                Later(length, () => _cluster.Network.Mend(from, to));
            }
        }
    }

    private void Later(TimeSpan delay, Action action) => World.After(delay, () =>
    {
        if (!_stopped)
        {
            action();
        }
    });
}
