namespace Bwmms.MdtCache;

/// <summary>What a table has decided to tell the balancer, kept until the table's lock is free. Empty, it costs nothing.</summary>
internal struct Outbox
{
    private List<(InodeKey Key, ulong Grant, bool Recalled)>? _releases;
    private (InodeKey Key, Intent Intent, InodeKey Near)? _ask;

    public void Release(InodeKey key, ulong grant, bool recalled) => (_releases ??= new(1)).Add((key, grant, recalled));

    /// <summary>One step of the table asks about one key at most.</summary>
    public void Ask(InodeKey key, Intent intent, InodeKey near) => _ask = (key, intent, near);

    public readonly void Deliver(IBalancerPort port)
    {
        if (_releases is not null)
        {
            foreach (var (key, grant, recalled) in _releases)
            {
                port.Release(key, grant, recalled);
            }
        }

        if (_ask is { } ask)
        {
            port.Ask(ask.Key, ask.Intent, ask.Near);
        }
    }
}
