using System.Buffers.Binary;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Client;

/// <summary>Guesses which server will finish an operation, from the replies to earlier ones.</summary>
/// <remarks>
/// One table maps a path to an inode number, and <see cref="RangeHints"/> maps the number to a server. So when a range moves, one reply
/// corrects all its paths. A new path is routed by its longest known prefix.
///
/// Hints need no lock, and paths are kept only as hashes: a wrong guess costs one forward, and the reply corrects it.
/// </remarks>
internal sealed class RouteHints
{
    public const int MaxPaths = 131_072;

    // For a deeper path, only the longest prefixes are used.
    private const int MaxPrefixes = 32;

    private readonly BoundedMap<ulong, Place> _paths = new(MaxPaths);

    // The hashes of the current operation's path and of its prefixes. A prefix is at its depth modulo the array's length.
    private readonly ulong[] _prefixes = new ulong[MaxPrefixes];
    private (Operation? Operation, (ulong, int, bool) Result) _hashed;

    public RangeHints Ranges { get; } = new();

    /// <summary>The hinted server's incarnation, or 0 if there is no hint.</summary>
    public uint HostFor(Operation operation)
    {
        var (start, depth, _) = Hash(operation);
        for (int at = depth; at > Math.Max(0, depth - MaxPrefixes + 1); at--)
        {
            if (_paths.TryGet(PrefixAt(at), out var place) && Ranges.HostOf(place.Ino) is > 0 and var host)
            {
                return host;
            }
        }

        return Ranges.HostOf(start);
    }

    public void Learn(Operation operation, FsReply reply)
    {
        Ranges.Learn(reply.FinishedAt, Math.Max(reply.RangeSize, 1), reply.FinishedBy);
        var (_, depth, hasName) = Hash(operation);
        if (hasName && reply.Errno == Errno.Ok)
        {
            LearnName(PrefixAt(depth + 1), reply.Attributes);
        }

        if (depth == 0 || (_paths.TryGet(PrefixAt(depth), out var known) && known == new Place(reply.FinishedAt, IsExact: true)))
        {
            return;
        }

        // For a link or a rename, the reply's last lookup may have been in the other path, so it is not used.
        ulong directory = operation.HasTarget ? 0 : reply.LookedUpIn;
        _paths.Set(PrefixAt(depth), new Place(reply.FinishedAt, IsExact: true));
        for (int at = depth - 1; at > Math.Max(0, depth - MaxPrefixes + 1); at--)
        {
            bool isExact = at == depth - 1 && directory != 0;
            if (isExact || !(_paths.TryGet(PrefixAt(at), out known) && known.IsExact))
            {
                _paths.Set(PrefixAt(at), new Place(directory == 0 ? reply.FinishedAt : directory, isExact));
            }
        }
    }

    /// <summary>
    /// Hashes a name, eight bytes at a time. The hash has no random key, so a simulator's seed replays a run. A collision costs only a forward.
    /// </summary>
    private static ulong Mix(ulong hash, ReadOnlySpan<byte> name)
    {
        ulong tail = (ulong)name.Length;
        for (; name.Length >= sizeof(ulong); name = name[sizeof(ulong)..])
        {
            hash = Fold(hash ^ BinaryPrimitives.ReadUInt64LittleEndian(name));
        }

        foreach (byte last in name)
        {
            tail = (tail << 8) | last;
        }

        return Fold(hash ^ tail);

        static ulong Fold(ulong value) => Math.BigMul(value, 0xD6E8FEB86659FD93, out ulong low) ^ low;
    }

    private ulong PrefixAt(int depth) => _prefixes[depth % MaxPrefixes];

    /// <summary>Records a name that has been made, or forgets a name that has gone.</summary>
    private void LearnName(ulong path, InodeAttributes? made)
    {
        if (made is null)
        {
            _paths.Remove(path);
        }
        else
        {
            _paths.Set(path, new Place(made.Key.Ino, IsExact: true));
        }
    }

    /// <summary>Reuses the last result. With one call in flight, each reply is for the operation that was hashed last.</summary>
    private (ulong Start, int Depth, bool HasName) Hash(Operation operation) =>
        (_hashed = ReferenceEquals(operation, _hashed.Operation) ? _hashed : (operation, HashAnew(operation))).Result;

    /// <summary>
    /// Fills <see cref="_prefixes"/>. The depth is that of the inode that the operation runs on, which for an operation on a name is the name's
    /// directory.
    /// </summary>
    private (ulong Start, int Depth, bool HasName) HashAnew(Operation operation)
    {
        bool isLink = operation is Link;
        var cursor = isLink ? operation.Target : operation.Source;
        var path = cursor.Path.Span;
        ulong start = path is [(byte)'/', ..] ? InodeKey.Root.Ino : cursor.Start.Ino;
        var (hash, depth) = (start * 0x9E3779B97F4A7C15, 0);
        for (path = path.TrimStart((byte)'/'); !path.IsEmpty; path = path.TrimStart((byte)'/'))
        {
            int length = path.IndexOf((byte)'/') is >= 0 and var slash ? slash : path.Length;
            _prefixes[++depth % MaxPrefixes] = hash = Mix(hash, path[..length]);
            path = path[length..];
        }

        bool hasName = depth > 0 && (isLink || operation.StopsAtParent);
        return (start, hasName ? depth - 1 : depth, hasName);
    }

    /// <summary>If exact, the inode that a path leads to. Otherwise a stand-in: the last inode that was seen below that path.</summary>
    private readonly record struct Place(ulong Ino, bool IsExact);
}
