using Bwmms.Runtime;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>
/// The right to serve from cache. It is renewed in the store, from a strand of its own, and counts from when the renewal
/// was sent. A lease that has lapsed may come back, since a renewal that succeeds proves that nobody fenced it meanwhile.
/// </summary>
internal sealed class Lease
{
    private readonly Node _node;
    private long _validUntilTimestamp;
    private volatile bool _isOver;

    public Lease(Node node, IMembershipStore store, uint incarnation, TimeSpan length, Deadline first)
    {
        (_node, Incarnation, _validUntilTimestamp) = (node, incarnation, first.Timestamp);
        node.Spawn(() => RenewAsync(store, length));
    }

    public uint Incarnation { get; }

    public bool IsValid => !_isOver && _node.Clock.GetTimestamp() < Volatile.Read(ref _validUntilTimestamp);

    public TimeSpan Left => _isOver ? TimeSpan.Zero : _node.Clock.GetElapsedTime(_node.Clock.GetTimestamp(), Volatile.Read(ref _validUntilTimestamp));

    /// <summary>Fenced or given up: it will not come back.</summary>
    public bool IsOver => _isOver;

    public void End() => _isOver = true;

    public void Require()
    {
        if (!IsValid)
        {
            throw new UnavailableException($"server {Incarnation} has no lease");
        }
    }

    private async Task RenewAsync(IMembershipStore store, TimeSpan length)
    {
        for (bool failing = false; ;)
        {
            await _node.Delay(failing ? LeaseRules.PollEvery(length) : LeaseRules.RenewEvery(length));
            if (_isOver || _node.IsStopping)
            {
                return;
            }

            try
            {
                var until = _node.In(length);
                if (!await store.RenewAsync(Incarnation))
                {
                    End();
                    return;
                }

                Volatile.Write(ref _validUntilTimestamp, until.Timestamp);
                failing = false;
            }
            catch (StoreException error)
            {
                if (!failing)
                {
                    _node.Log.StoreFailed(error.Message);
                }

                failing = true;
            }
        }
    }
}
