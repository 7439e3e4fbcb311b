using Bwmms.Protocol;
using Bwmms.Storage;

namespace Bwmms.MetadataServer;

/// <summary>
/// Exactly once. A change commits a receipt with its result, and the store refuses a second receipt for one id, so of
/// all the tries of a change, on whichever servers, only one can take effect. A receipt holds the reply's wire form.
/// </summary>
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

    /// <summary>
    /// Makes the refusal of a retry final. An earlier try may still be on its way, and must not succeed after the client
    /// has been told that it failed; or it has just succeeded, and is the very reason for the refusal.
    /// </summary>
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
        // Empty: the client has moved on, and nobody waits for this answer.
        var reader = new WireReader(result);
        return reader.IsAtEnd ? new FsReply(Errno.ETIMEDOUT) : FsReply.Read(ref reader);
    }
}
