using System.Buffers.Binary;
using System.Security.Cryptography;

namespace Bwmms.Values;

/// <summary>SHA-256 of a file's size, and of the index and SHA-256 of each chunk that is not all zeros, in order.</summary>
internal sealed class Fingerprint : IDisposable
{
    private readonly IncrementalHash _hash = IncrementalHash.CreateHash(HashAlgorithmName.SHA256);

    public Fingerprint(long size) => Add(size);

    /// <summary>Zeros at the end of a chunk are neither stored nor hashed.</summary>
    public static int StoredLength(ReadOnlySpan<byte> chunk) => chunk.LastIndexOfAnyExcept((byte)0) + 1;

    public void AddChunk(long index, ReadOnlySpan<byte> chunk)
    {
        if (StoredLength(chunk) is > 0 and var length)
        {
            AddHash(index, SHA256.HashData(chunk[..length]));
        }
    }

    public void AddHash(long index, ReadOnlySpan<byte> hash)
    {
        Add(index);
        _hash.AppendData(hash);
    }

    public byte[] Finish() => _hash.GetHashAndReset();

    public void Dispose() => _hash.Dispose();

    private void Add(long number)
    {
        Span<byte> bytes = stackalloc byte[sizeof(long)];
        BinaryPrimitives.WriteInt64LittleEndian(bytes, number);
        _hash.AppendData(bytes);
    }
}
