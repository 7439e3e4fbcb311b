using Bwmms.Runtime;
using Bwmms.Storage;
using Bwmms.Transport;

namespace Bwmms.MetadataServer;

/// <summary>A server's right to serve from its cache. The server renews it by adding one to its renewal count in the store.</summary>
/// <remarks>
/// The lease counts from when the renewal was sent. The balancer counts from when it sees the new count, which is later, so the server
/// stops serving before its keys are freed. Renewals run on their own strand, so that they do not queue behind requests.
///
/// An expired lease can become valid again: a successful renewal proves that the server was not fenced or expelled in the meantime, and
/// so still has all its grants.
/// </remarks>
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

    /// <summary>The server was fenced or has given up its incarnation, so the lease can never become valid again.</summary>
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
