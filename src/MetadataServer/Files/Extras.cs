using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>A client that has the file open without a name, or holds advisory locks on it. See <see cref="Claims"/>.</summary>
internal readonly record struct Claim(ulong Client, bool IsFresh) : IWireValue<Claim>
{
    public static Claim Read(ref WireReader reader) => new(reader.Number(), reader.Flag());

    public void Write(WireWriter writer) => writer.Number(Client).Flag(IsFresh);
}

/// <summary>
/// The parts that few inodes have, stored in <see cref="InodeRow.Extras"/> in the wire's encoding. In most rows that field is empty.
/// </summary>
internal sealed record Extras(ExtendedAttribute[] Attributes, FrozenVersion[] Versions, uint LastVersion, AdvisoryLock[] Locks, Claim[] Claims)
{
    /// <summary>The limit for each of three lists: versions, advisory locks and claims.</summary>
    public const int MaxItems = 1024;

    private const uint Format = 1;

    /// <summary>It comes last, where release 0.1.0 passes over it, and drops it if it rewrites the extras.</summary>
    public Allocation? Allocation { get; init; }

    public static Extras Of(InodeRow row)
    {
        var reader = new WireReader(row.Extras.Span);
        try
        {
            return reader.IsAtEnd ? new([], [], 0, [], [])
                : reader.UInt32() is not Format and var format
                    ? throw new WireException($"they have format {format}, and this version reads {Format}")
                : new(reader.List<ExtendedAttribute>(), reader.List<FrozenVersion>(), reader.UInt32(), reader.List<AdvisoryLock>(),
                    reader.List<Claim>())
                { Allocation = reader.IsAtEnd ? null : Allocation.Read(ref reader) };
        }
        catch (WireException error)
        {
            throw new StoreException($"cannot read the extras of inode {row.Key}: {error.Message}");
        }
    }

    public InodeRow Into(InodeRow row)
    {
        if (this is { Attributes: [], LastVersion: 0, Locks: [], Claims: [], Allocation: null })
        {
            return row with { Extras = default };
        }

        var writer = new WireWriter().Number(Format).List(Attributes).List(Versions).Number(LastVersion).List(Locks).List(Claims);
        Allocation?.Write(writer);
        return row with { Extras = writer.Written.ToArray() };
    }
}
