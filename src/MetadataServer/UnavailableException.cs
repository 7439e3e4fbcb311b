using Bwmms.Protocol;

namespace Bwmms.MetadataServer;

/// <summary>A fault has stopped a request midway, before it changed anything. It can be tried again from its start.</summary>
internal sealed class UnavailableException(Failure failure) : Exception(failure.Reason)
{
    public UnavailableException(string message)
        : this(Failure.Unavailable(message))
    {
    }

    public Failure Failure => failure;

    /// <summary>The answer to a request that this exception, or one of the store's, has stopped.</summary>
    public static Failure AnswerFor(Exception error) => (error as UnavailableException)?.Failure ?? Failure.Unavailable(error.Message);
}
