namespace Bwmms.MdtCache;

/// <summary>
/// A caller that waits for a decision about its key, or about that key's range. Each waiter holds a reference to the entry that it waits
/// on.
/// </summary>
internal sealed class Waiter(Inquiry inquiry) : TaskCompletionSource<EntryHandle>(TaskCreationOptions.RunContinuationsAsynchronously)
{
    public Inquiry Inquiry => inquiry;
}
