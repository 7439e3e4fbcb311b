using Bwmms.MdtCache;
using Microsoft.Extensions.Time.Testing;

namespace Bwmms.Tests;

/// <summary>A table whose balancer is the test.</summary>
internal sealed class RecordingPort : IBalancerPort
{
    public const uint Here = 1;
    public const uint There = 2;

    public RecordingPort(int capacity, double hostedShare = 0.5, TransitionObserver? observer = null, bool hasOneLru = false)
    {
        var options = new TableOptions { LocalHost = Here, Capacity = capacity, HostedShare = hostedShare, Clock = Clock };
        Table = new MetadataTable(options with { Observer = observer, HasOneLru = hasOneLru }, this);
    }

    public FakeTimeProvider Clock { get; } = new();

    public MetadataTable Table { get; }

    public List<(ulong Ino, Intent Intent)> Asked { get; } = [];

    public List<(ulong Ino, ulong Grant, bool Recalled)> Released { get; } = [];

    public static InodeKey Key(ulong ino) => new(ino, 1);

    public void Ask(InodeKey key, Intent intent, InodeKey near) => Asked.Add((key.Ino, intent));

    public void Release(InodeKey key, ulong grant, Giving giving) => Released.Add((key.Ino, grant, giving != Giving.Evicted));

    public Task<EntryHandle> Acquire(ulong ino, Intent intent = Intent.Place, RequestKind kind = RequestKind.Lookup) =>
        Table.AcquireAsync(new Inquiry(Key(ino), kind, intent)).AsTask();

    /// <summary>Acquires, and answers a miss with this host and the inode number as the grant.</summary>
    public EntryHandle Hold(ulong ino, uint host = Here, RequestKind kind = RequestKind.Lookup)
    {
        var handle = Acquire(ino, kind: kind);
        if (!handle.IsCompleted)
        {
            Table.Accept(Key(ino), new HostDecision(host, ino));
        }

        Table.CheckIntegrity();
        return handle.Result;
    }

    public void Use(uint host, params ulong[] inos) => Array.ForEach(inos, ino => Hold(ino, host).Dispose());

    public ulong[] List(Func<EntrySet, EntryList> which) =>
        Table.Inspect(core => which(core.Entries).OldestFirst().Select(entry => entry.Key.Ino).ToArray());
}
