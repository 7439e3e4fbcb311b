using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>This edge's identity, and the other edges that may hold writes. Both are kept in the state folder.</summary>
/// <remarks>
/// The ring is no guide to who holds writes, since it drops an edge that has died with writes in its log. So every edge that has been seen
/// alive stays here, until a <see cref="Farewell"/> says that it holds nothing.
/// </remarks>
internal sealed class KnownEdges
{
    public const int Max = 4 * Membership.MaxEdges;

    private const string SelfName = $"{HeldFiles.Folder}/identity";
    private const string OthersName = $"{HeldFiles.Folder}/peers";

    private readonly HeldFiles _files;
    private readonly List<EdgeIdentity> _others;

    /// <exception cref="IOException">The state cannot be read.</exception>
    public KnownEdges(HeldFiles files, string address, Random random)
    {
        _files = files;
        (_others, bool isDamaged) = files.ReadIfAny<EdgeIdentity>(OthersName);
        _others.AddRange(isDamaged ? [Unknown] : []);
        if (files.ReadIfWhole<EdgeIdentity>(SelfName) is [var saved])
        {
            Self = saved with { Address = address };
        }
        else
        {
            // The state folder makes changes in order, so the id is on the disk before any write is.
            Self = new((ulong)random.NextInt64(1, long.MaxValue), address);
            _ = files.RewriteAsync(SelfName, [Self]);
        }
    }

    /// <summary>Stands for the edges that a damaged list has lost. It is silent until an operator forgets it.</summary>
    public static EdgeIdentity Unknown { get; } = new(0, "unknown");

    public EdgeIdentity Self { get; }

    public IReadOnlyList<EdgeIdentity> Others => _others;

    public void OnAlive(EdgeIdentity edge)
    {
        if (edge.Id != Self.Id && !_others.Exists(known => edge.Id == 0 ? edge.Names(known) : edge == known)
            && (_others.RemoveAll(known => known.Names(edge)) > 0 || _others.Count < Max))
        {
            _others.Add(edge);
            _ = SaveAsync();
        }
    }

    public Task RemoveAsync(EdgeIdentity edge) => _others.RemoveAll(known => known.Names(edge)) > 0 ? SaveAsync() : Task.CompletedTask;

    // A list that cannot be replaced is left, since an old one is better than none.
    private Task<string?> SaveAsync() => _files.State.ApplyAsync(new ReplaceFile(OthersName, HeldFiles.Encode(_others)));
}
