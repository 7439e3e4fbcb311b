using Bwmms.MdtCache;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>Keys for new inodes. Those left when the incarnation ends are never used, which 64 bits can afford.</summary>
internal sealed class KeyAllocator(IStore store, int keysPerReservation)
{
    private readonly Queue<InodeKey> _keys = new();
    private Task? _refill;

    public async ValueTask<InodeKey> NextAsync()
    {
        while (_keys.Count == 0)
        {
            await (_refill = _refill is { IsCompleted: false } ? _refill : RefillAsync());
        }

        return _keys.Dequeue();
    }

    private async Task RefillAsync()
    {
        foreach (var key in await store.ReserveKeysAsync(keysPerReservation))
        {
            _keys.Enqueue(key);
        }
    }
}
