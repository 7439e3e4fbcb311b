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

    // The latest save of each file. Its result is the failure, if there was one.
    private Task<string?>? _savingSelf;
    private Task<string?>? _savingOthers;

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
            // The state folder makes changes in order, so a new id is on the disk before any write is.
            Self = new((ulong)random.NextInt64(1, long.MaxValue), address);
            _savingSelf = SaveAsync(SelfName, [Self]);
        }
    }

    /// <summary>Stands for the edges that a damaged list has lost. It is silent until an operator forgets it.</summary>
    public static EdgeIdentity Unknown { get; } = new(0, "unknown");

    public EdgeIdentity Self { get; }

    public IReadOnlyList<EdgeIdentity> Others => _others;

    public IEnumerable<string> Addresses => _others.Except([Unknown]).Select(edge => edge.Address);

    /// <summary>It is called in every round of gossip, which also makes it the time to try a failed save again.</summary>
    public void OnAlive(EdgeIdentity edge)
    {
        if (HasFailed(_savingSelf))
        {
            _savingSelf = SaveAsync(SelfName, [Self]);
        }

        if (TryAdd(edge) || HasFailed(_savingOthers))
        {
            _savingOthers = SaveAsync(OthersName, _others);
        }
    }

    public Task RemoveAsync(EdgeIdentity edge) => Remove(edge) ? _savingOthers = SaveAsync(OthersName, _others) : Task.CompletedTask;

    private static bool HasFailed(Task<string?>? saving) => saving is { IsCompleted: true, Result: not null };

    /// <summary>Lists an edge, in place of any entry that has its old address or lacks its id. Returns whether the list has changed.</summary>
    private bool TryAdd(EdgeIdentity edge)
    {
        if (edge.Id == Self.Id || _others.Exists(known => edge.Id == 0 ? edge.Names(known) : edge == known))
        {
            return false;
        }

        if (!Remove(edge) && _others.Count >= Max)
        {
            return false;
        }

        _others.Add(edge);
        return true;
    }

    private bool Remove(EdgeIdentity edge) => _others.RemoveAll(known => known.Names(edge)) > 0;

    // A file that cannot be replaced is left, since an old list is better than none.
    private Task<string?> SaveAsync(string name, List<EdgeIdentity> edges) =>
        _files.State.ApplyAsync(new ReplaceFile(name, HeldFiles.Encode(edges)));
}
