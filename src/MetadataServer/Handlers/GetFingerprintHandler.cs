using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>The store keeps a hash with each chunk, so this reads no contents.</summary>
internal sealed class GetFingerprintHandler : ReadHandler<GetFingerprint>
{
    private const int HashesAtOnce = 4096;

    protected override async ValueTask<FsReply> ReadAsync(Transaction transaction, HeldInode inode, InodeRow row, GetFingerprint operation)
    {
        if (Contents.CheckFile(row) is { } refusal)
        {
            return refusal;
        }

        await Transaction.FlushedAsync(inode);
        using var fingerprint = new Fingerprint(row.Size);
        for (long next = 0; await transaction.Store.ReadHashesAsync(row.Key.Ino, row.Key.Version, next, HashesAtOnce) is [.., var last] hashes;)
        {
            foreach (var hash in hashes)
            {
                fingerprint.AddHash(hash.Index, hash.Bytes.Span);
            }

            next = last.Index + 1;
        }

        return operation.Reply(new FileHash(row.ToAttributes(), fingerprint.Finish()));
    }
}
