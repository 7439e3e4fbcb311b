using System.Buffers.Binary;
using System.IO.Hashing;
using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>The files in an edge's <c>held</c> folder. Each is a series of records in the wire's encoding.</summary>
/// <remarks>A record is its length in 4 bytes, its XXH3 checksum in 8, and then the format's number and its fields.</remarks>
internal sealed class HeldFiles(IStateFolder folder)
{
    public const string Folder = "held";

    private const uint Format = 1;
    private const int HeaderBytes = 12;

    public IStateFolder State => folder;

    public static byte[] Encode<T>(params IEnumerable<T> records)
        where T : IWireValue<T>
    {
        var writer = new WireWriter();
        foreach (var record in records)
        {
            int start = writer.Length;
            var written = writer.Zeros(HeaderBytes).Number(Format).Value(record).Written[start..];
            BinaryPrimitives.WriteInt32LittleEndian(written, written.Length - HeaderBytes);
            BinaryPrimitives.WriteUInt64LittleEndian(written[sizeof(int)..], XxHash3.HashToUInt64(written[HeaderBytes..]));
        }

        return writer.Written.ToArray();
    }

    /// <summary>The names that end so, in order.</summary>
    public IEnumerable<string> Named(string ending) => folder.List(Folder).Where(name => name.EndsWith(ending, StringComparison.Ordinal));

    /// <summary>
    /// Reads a file's records, up to the first that is not whole. One that is only cut short was being written at a crash, and so was never
    /// acknowledged. One that fails its checksum is damage.
    /// </summary>
    /// <exception cref="IOException">The file cannot be read, or has a newer format.</exception>
    public (List<T> Records, bool IsDamaged) Read<T>(string name)
        where T : IWireValue<T>
    {
        List<T> records = [];
        for (ReadOnlySpan<byte> rest = folder.Read(name); rest.Length >= HeaderBytes;)
        {
            uint length = BinaryPrimitives.ReadUInt32LittleEndian(rest);
            if (length > rest.Length - HeaderBytes)
            {
                return (records, IsDamaged: length > 2 * FrameCodec.MaxFrameBytes || HasAllFields<T>(rest[HeaderBytes..]));
            }

            var fields = rest.Slice(HeaderBytes, (int)length);
            if (BinaryPrimitives.ReadUInt64LittleEndian(rest[sizeof(int)..]) != XxHash3.HashToUInt64(fields))
            {
                return (records, IsDamaged: true);
            }

            var reader = new WireReader(fields);
            records.Add(reader.UInt32() is > Format and var format
                ? throw new IOException($"{folder.PathOf(name)}: it has format {format}, and this release reads format {Format}: upgrade bwmms")
                : T.Read(ref reader));
            rest = rest[(HeaderBytes + fields.Length)..];
        }

        return (records, IsDamaged: false);
    }

    /// <summary>As <see cref="Read"/>, for a file that need not exist.</summary>
    public (List<T> Records, bool IsDamaged) ReadIfAny<T>(string name)
        where T : IWireValue<T> => Named(name).Any() ? Read<T>(name) : ([], false);

    /// <summary>The records of a file that need not exist. A damaged file counts as empty.</summary>
    public List<T> ReadIfWhole<T>(string name)
        where T : IWireValue<T> => ReadIfAny<T>(name) is (var records, IsDamaged: false) ? records : [];

    /// <summary>Replaces a file or, if there is no room for that, deletes it. Either way its old records are gone. Returns any failure.</summary>
    public async Task<string?> RewriteAsync<T>(string name, IEnumerable<T> records)
        where T : IWireValue<T>
    {
        string? failure = await folder.ApplyAsync(new ReplaceFile(name, Encode(records)));
        _ = failure is null ? null : await folder.ApplyAsync(new DeleteFile(name));
        return failure;
    }

    /// <summary>The checksum does not cover a record's length. But one that was really cut short ends inside a field.</summary>
    private static bool HasAllFields<T>(ReadOnlySpan<byte> fields)
        where T : IWireValue<T>
    {
        try
        {
            var reader = new WireReader(fields);
            _ = (reader.UInt32(), T.Read(ref reader));
            return true;
        }
        catch (WireException)
        {
            return false;
        }
    }
}
