namespace Bwmms.Verification;

/// <summary>
/// Chooses the keys and pairs that are played on the cluster net. The net's key is granted only as itself. That is true of every
/// inode while there are no ranges, and of a range until another one overlaps it.
/// </summary>
internal sealed class FollowedKeys(RunLog<ClusterEvent> log)
{
    private const string Reshaped = "a range that overlaps another";

    private readonly Dictionary<InodeKey, string> _lastHosts = [];
    private readonly HashSet<InodeKey> _ranges = [];
    private bool _hasHadRanges;

    public bool Includes(InodeKey key) => key.Generation == 0 ? key.Version > 0 : !_hasHadRanges;

    /// <summary>Each host is paired with the one before it, which must have given the key up or be gone.</summary>
    public void NoteHost(InodeKey key, string server)
    {
        if (key.Generation == 0)
        {
            NoteRange(key);
        }

        log.Follow(key, _lastHosts.GetValueOrDefault(key), server);
        _lastHosts[key] = server;
    }

    public void NoteSplit(InodeKey range)
    {
        NoteRange(range);
        Array.ForEach(range.Halves(), NoteRange);
    }

    /// <summary>A balancer that grants ranges has met a server.</summary>
    public void NoteRanges()
    {
        if (!_hasHadRanges)
        {
            _hasHadRanges = true;
            LeaveBounds("a change to a grant size with ranges");
        }
    }

    public void LeaveBounds(string bound)
    {
        foreach (var key in log.Keys)
        {
            log.LeaveBounds(key, bound);
        }
    }

    private void NoteRange(InodeKey range)
    {
        if (_ranges.Add(range))
        {
            foreach (var other in _ranges.Where(other => other != range && (other.Contains(range) || range.Contains(other))))
            {
                log.LeaveBounds(other, Reshaped);
                log.LeaveBounds(range, Reshaped);
            }
        }
    }
}
