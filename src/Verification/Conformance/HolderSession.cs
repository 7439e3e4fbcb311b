namespace Bwmms.Verification;

/// <summary>
/// One connection from a client or an edge to a server, which is one holder of the locks net. It works out the holder's lease from
/// the frames, as the holder should, and logs when that lapses or comes back.
/// </summary>
internal sealed class HolderSession(RunLog<LockEvent> log, string party, SimProcess process)
{
    // A holder counts its stamps from when it connected.
    private readonly long _origin = process.Node.Clock.GetTimestamp();
    private long _untilTicks;
    private bool _hadLease = true;

    public string Party => party;

    public SimProcess Process => process;

    /// <summary>The holder has hung up or died, so it will never believe in its locks again.</summary>
    public bool IsClosed { get; private set; }

    /// <summary>The latest number of each lock that has been granted, until the host hears its release.</summary>
    public Dictionary<InodeKey, ulong> Numbers { get; } = [];

    public void OnClosing(SimChannel end) => IsClosed |= end.Process == process;

    public void ExtendLease(long untilTicks)
    {
        LookAtLease();
        _untilTicks = untilTicks;
        LookAtLease();
    }

    /// <summary>Call before logging a step that depends on the lease.</summary>
    public void LookAtLease()
    {
        if (_hadLease != (!IsClosed && process.Node.Clock.GetElapsedTime(_origin).Ticks < _untilTicks))
        {
            _hadLease = !_hadLease;
            log.Add(party, new(_hadLease ? LockEventKind.LeaseRenewed : LockEventKind.LeaseLapsed));
        }
    }
}
