using System.Buffers.Binary;
using System.Runtime.InteropServices;
using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.Verification;

/// <summary>Checks that no read is stale, and that no synced write is lost.</summary>
/// <remarks>
/// A file is a few cells, and each write puts a unique number in one cell. A held write may legally be lost, so a write "binds" only once the
/// store has had it, or a sync has acknowledged it as durable. The rules are:
/// 1. A read that begins after a binding write has ended must return that write, or a write that did not end before that write began.
/// 2. After a sync, the store must hold such a write too.
/// 3. At a close-to-open site, a write ends for other sites only when it is durable, and a read counts as beginning in the past.
/// </remarks>
internal sealed class ContentHistory
{
    public const int CellBytes = sizeof(long);

    private readonly SimWorld _world;
    private readonly MemoryStore _store;
    private readonly Dictionary<(InodeKey File, long Offset), Cell> _cells = [];
    private readonly Dictionary<(InodeKey Version, long Offset), long> _frozen = [];
    private long _lastValue;

    public ContentHistory(SimWorld world, MemoryStore store)
    {
        (_world, _store) = (world, store);
        store.Applied += batch =>
        {
            foreach (var share in batch.Contents.OfType<ShareChunks>().Where(share => share.To != 0))
            {
                NoteFrozen(batch, batch.Inodes[share.Ino].Key with { Version = share.To });
            }

            foreach (var (at, cell) in _cells.Where(cell => batch.Contents.Exists(write => write.Ino == cell.Key.File.Ino)))
            {
                long stored = Stored(at.File, at.Offset);
                cell.Writes.Find(write => stored != 0 && write.Value == stored)?.BecomeDurable(world.Now);
            }
        };
    }

    /// <summary>The cells' offsets. They lie in two chunks, so that a file grows, has a hole, and is written back in parts.</summary>
    public static long[] Offsets { get; } = [0, CellBytes, Limits.ChunkBytes];

    public static long ValueOf(ReadOnlySpan<byte> bytes) => bytes.Length == CellBytes ? BinaryPrimitives.ReadInt64BigEndian(bytes) : 0;

    public static long Stored(MemoryStore store, InodeKey file, long offset)
    {
        Span<byte> bytes = stackalloc byte[CellBytes];
        foreach (var chunk in store.Chunks().Where(chunk => (chunk.Ino, chunk.Version) == (file.Ino, file.Version)))
        {
            new Extent(chunk.Index * Limits.ChunkBytes, chunk.Data).CopyTo(offset, bytes);
        }

        return ValueOf(bytes);
    }

    public Write BeginWrite(InodeKey file, long offset, CloseToOpenSite? site = null) => Add(file, offset, ++_lastValue, site);

    /// <summary>A restore counts as a write to each cell, of the value that the version has there.</summary>
    public List<Write> BeginRestore(InodeKey version) =>
        [.. Offsets.Select(offset => Add(version with { Version = 0 }, offset, _frozen[(version, offset)]))];

    /// <summary>Making a version counts as a read of every cell. Returns false if the batch that made the version also deleted it.</summary>
    public bool EndFreeze(InodeKey version, TimeSpan began)
    {
        bool exists = Offsets.All(offset => _frozen.ContainsKey((version, offset)));
        foreach (long offset in exists ? Offsets : [])
        {
            EndRead($"version {version.Version}", version with { Version = 0 }, offset, began, _frozen[(version, offset)]);
        }

        return exists;
    }

    public void EndFrozenRead(string reader, InodeKey version, long offset, long value)
    {
        if (value != _frozen[(version, offset)])
        {
            _world.Violate($"versions: {reader} had {value} at {offset} of {version}, which was made with {_frozen[(version, offset)]}");
        }
    }

    /// <summary>A truncation counts as a write of zero to every cell that it cuts off.</summary>
    public List<Write> BeginCut(InodeKey file, long size) => [.. Offsets.Where(offset => offset >= size).Select(offset => Add(file, offset, 0))];

    /// <summary>
    /// Records a read. With a <paramref name="site"/>, it is checked only against that site's own writes, which must be visible there at once.
    /// </summary>
    public void EndRead(string reader, InodeKey file, long offset, TimeSpan began, long value, CloseToOpenSite? site = null) =>
        CellAt(file, offset).Reads.Add(new Read(reader, began, value, site));

    public void EndSync(IEnumerable<Write> madeDurable)
    {
        foreach (var write in madeDurable)
        {
            write.BecomeDurable(_world.Now);
            long stored = Stored(write.File, write.Offset);
            if (!CellAt(write.File, write.Offset).Writes.Exists(other => other.Value == stored && other.Ended >= write.Began))
            {
                _world.Violate($"lost write: {write.Value} at {write.Offset} of {write.File} has been synced, and the store has {stored}");
            }
        }
    }

    /// <summary>Checks every read. It runs at the end, because a write may start to bind long after a read has missed it.</summary>
    public void Check()
    {
        foreach (var ((file, offset), cell) in _cells)
        {
            foreach (var read in cell.Reads.Append(new Read("the store, in the end,", _world.Now, Stored(file, offset))))
            {
                var newest = cell.Writes.Where(write => read.Site is null || write.Site == read.Site)
                    .Where(write => write.Binds && write.EndFor(read.Site) < read.Began).MaxBy(write => write.Began);
                if (newest is not null && !cell.Writes.Exists(write => write.Value == read.Value && write.EndFor(read.Site) >= newest.Began))
                {
                    throw new ViolationException(
                        $"stale read: {read.Reader} had {read.Value} at {offset} of {file} from {read.Began.TotalSeconds:F6} s, "
                        + $"and the write of {newest.Value} had ended at {newest.EndFor(read.Site).TotalSeconds:F6} s");
                }
            }
        }
    }

    private void NoteFrozen(WriteBatch batch, InodeKey version)
    {
        if (!batch.Contents.Contains(new DropChunks(version.Ino, version.Version)))
        {
            Array.ForEach(Offsets, offset => _frozen[(version, offset)] = Stored(version, offset));
        }
    }

    private Write Add(InodeKey file, long offset, long value, CloseToOpenSite? site = null)
    {
        CellAt(file, offset).Writes.Add(new Write(file, offset, value, _world.Now) { Site = site });
        return CellAt(file, offset).Writes[^1];
    }

    private Cell CellAt(InodeKey file, long offset) => CollectionsMarshal.GetValueRefOrAddDefault(_cells, (file, offset), out _) ??=
        new Cell([new Write(file, offset, 0, TimeSpan.MinValue) { Ended = TimeSpan.MinValue, Binds = true }], []);

    private long Stored(InodeKey file, long offset) => Stored(_store, file, offset);

    internal sealed class Write(InodeKey file, long offset, long value, TimeSpan began)
    {
        public InodeKey File => file;

        public long Offset => offset;

        public long Value => value;

        public TimeSpan Began => began;

        /// <summary>When the write ended. It never does if its outcome is unknown.</summary>
        public TimeSpan Ended { get; set; } = TimeSpan.MaxValue;

        public bool Binds { get; set; }

        /// <summary>The close-to-open site at which the write was made, if any.</summary>
        public CloseToOpenSite? Site { get; init; }

        /// <summary>When the write returned to its caller, which is when it ends for readers at the same site.</summary>
        public TimeSpan Returned { get; set; } = TimeSpan.MaxValue;

        public TimeSpan EndFor(CloseToOpenSite? site) => site is not null && site == Site ? Returned : Ended;

        public void BecomeDurable(TimeSpan now) => (Binds, Ended) = (true, Site is not null && now < Ended ? now : Ended);
    }

    private sealed record Read(string Reader, TimeSpan Began, long Value, CloseToOpenSite? Site = null);

    private sealed record Cell(List<Write> Writes, List<Read> Reads);
}
