namespace Bwmms.MdtCache;

/// <summary>A caller that waits for a decision. It owns one reference to the entry, which its handle inherits.</summary>
internal sealed class Waiter(RequestKind kind, Intent intent, bool isForRange = false)
    : TaskCompletionSource<EntryHandle>(TaskCreationOptions.RunContinuationsAsynchronously)
{
    public RequestKind Kind => kind;

    public Intent Intent => intent;

    /// <summary>It waits for the range of the key that was wanted.</summary>
    public bool IsForRange => isForRange;
}
