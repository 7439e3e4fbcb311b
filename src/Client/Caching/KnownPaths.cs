using System.Text;
using Bwmms.Protocol;
using Bwmms.Runtime;

namespace Bwmms.Client;

/// <summary>
/// The name under which a cache last saw each inode, so that lost writes can be reported by path. Unlike the cached names it outlives locks,
/// so a path may be out of date.
/// </summary>
internal sealed class KnownPaths
{
    private const int Capacity = 262_144;

    // Directories are kept apart, so that many files cannot push out the few names that all paths share.
    private readonly BoundedMap<InodeKey, (InodeKey Directory, ReadOnlyMemory<byte> Name)> _directories = new(Capacity);
    private readonly BoundedMap<InodeKey, (InodeKey Directory, ReadOnlyMemory<byte> Name)> _files = new(Capacity);

    /// <summary>The entry's name must never change.</summary>
    public void Note(InodeKey directory, ListedName entry)
    {
        if (entry.Key != default && entry.Kind is InodeKind.File or InodeKind.Directory)
        {
            (entry.Kind == InodeKind.File ? _files : _directories).Set(entry.Key, (directory, entry.Name));
        }
    }

    /// <summary>Notes what a lookup or a create has shown, in case the cache has no lock on the directory.</summary>
    public void Note(Operation operation, FsReply reply)
    {
        if (operation is Stat { FollowsLink: false } or MakeInode && reply.Attributes is { } found && operation.Source.Start != default
            && new Component(operation.Source.Path) is { IsOrdinary: true } only && only.Name.Length == operation.Source.Path.Length)
        {
            Note(operation.Source.Start, new ListedName(only.Name.ToArray(), found.Key, found.Kind));
        }
    }

    /// <summary>The directory in which a file was last seen.</summary>
    public InodeKey? DirectoryOf(InodeKey file) => _files.TryGet(file, out var known) ? known.Directory : null;

    /// <summary>A path from the root or, if a name on the way has been forgotten, from the last inode that is known.</summary>
    public string Of(InodeKey file)
    {
        var (path, at) = ("", file);
        while (at != InodeKey.Root && path.Length < Limits.MaxPathBytes
            && ((at == file && _files.TryGet(at, out var known)) || _directories.TryGet(at, out known)))
        {
            (path, at) = ($"/{Encoding.UTF8.GetString(known.Name.Span)}{path}", known.Directory);
        }

        return at == InodeKey.Root ? (path == "" ? "/" : path) : $"<inode {at}>{path}";
    }
}
