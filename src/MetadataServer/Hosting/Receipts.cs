using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>Applies each change exactly once, however often it is retried.</summary>
/// <remarks>
/// 1. A change commits a receipt, which is its id and its reply in wire form, in the same store transaction as its rows.
/// 2. The store refuses a second receipt for an id. So only one try can take effect, whichever servers the tries reach.
/// 3. A server that gets a retry first looks for the receipt, and if there is one returns its reply.
/// </remarks>
internal static class Receipts
{
    public static Receipt For(ChangeId id, FsReply reply)
    {
        var writer = new WireWriter();
        reply.Write(writer);
        return new Receipt(id.Client, id.Sequence, id.Floor, writer.Written.ToArray());
    }

    public static async ValueTask<FsReply?> FindAsync(Incarnation self, ChangeId id) =>
        await self.Reader.ReadReceiptAsync(id.Client, id.Sequence) is { } result ? Decode(result) with { FinishedBy = self.Id } : null;

    /// <summary>Makes the refusal of a retry final, by storing a receipt for the refusal.</summary>
    /// <remarks>
    /// That closes this race:
    /// 1. The first try of a create is delayed, and the client retries.
    /// 2. The retry fails with EEXIST, which the client reports.
    /// 3. Somebody removes the name, and the first try arrives and succeeds.
    ///
    /// The first try may also have succeeded a moment ago, and be the very cause of the refusal. Then its reply is returned instead.
    /// </remarks>
    public static async ValueTask<Message> SealAsync(Incarnation self, ChangeId id, FsReply refusal)
    {
        if (await FindAsync(self, id) is { } first)
        {
            return first;
        }

        var batch = self.GroupCommit.Append();
        batch.Writes.Receipts.Add(For(id, new FsReply(refusal.Errno)));
        return await batch.Task == CommitResult.Committed ? refusal : Failure.Unavailable("the store did not take the result of a retry");
    }

    private static FsReply Decode(byte[] result)
    {
        // An empty result means that the receipt has been trimmed: the client has moved on, and no longer waits for this answer.
        var reader = new WireReader(result);
        return reader.IsAtEnd ? new FsReply(Errno.ETIMEDOUT) : FsReply.Read(ref reader);
    }
}
