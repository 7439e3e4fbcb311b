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
    private bool _isSelfSaved;
    private bool _hasSaveFailed;

    /// <exception cref="IOException">The state cannot be read.</exception>
    public KnownEdges(HeldFiles files, string address, Random random)
    {
        _files = files;
        (_others, bool isDamaged) = files.ReadIfAny<EdgeIdentity>(OthersName);
        _others.AddRange(isDamaged ? [Unknown] : []);
        var saved = files.ReadIfWhole<EdgeIdentity>(SelfName);
        (Self, _isSelfSaved) = (new(saved is [var self] ? self.Id : (ulong)random.NextInt64(1, long.MaxValue), address), saved is [_]);

        // The state folder makes changes in order, so a new id is on the disk before any write is.
        _ = _isSelfSaved ? null : SaveAsync();
    }

    /// <summary>Stands for the edges that a damaged list has lost. It is silent until an operator forgets it.</summary>
    public static EdgeIdentity Unknown { get; } = new(0, "unknown");

    public EdgeIdentity Self { get; }

    public IReadOnlyList<EdgeIdentity> Others => _others;

    public IEnumerable<string> Addresses => _others.Except([Unknown]).Select(edge => edge.Address);

    /// <summary>It is called in every round of gossip, which also makes it the time to try a failed save again.</summary>
    public void OnAlive(EdgeIdentity edge)
    {
        bool isNews = edge.Id != Self.Id && !_others.Exists(known => edge.Id == 0 ? edge.Names(known) : edge == known)
            && (_others.RemoveAll(known => known.Names(edge)) > 0 || _others.Count < Max);
        _others.AddRange(isNews ? [edge] : []);
        _ = isNews || _hasSaveFailed ? SaveAsync() : null;
    }

    public Task RemoveAsync(EdgeIdentity edge) => _others.RemoveAll(known => known.Names(edge)) > 0 ? SaveAsync() : Task.CompletedTask;

    private async Task SaveAsync()
    {
        _hasSaveFailed = false;
        var self = _isSelfSaved ? null : ReplaceAsync(SelfName, [Self]);
        var others = ReplaceAsync(OthersName, _others);
        if (self is not null && await self is null)
        {
            _isSelfSaved = true;
        }

        if (await others is not null || !_isSelfSaved)
        {
            _hasSaveFailed = true;
        }
    }

    // A file that cannot be replaced is left, since an old list is better than none.
    private Task<string?> ReplaceAsync(string name, List<EdgeIdentity> edges) =>
        _files.State.ApplyAsync(new ReplaceFile(name, HeldFiles.Encode(edges)));
}
