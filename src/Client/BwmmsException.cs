namespace Bwmms.Client;

/// <summary>An operation was refused, or the cluster gave no answer.</summary>
/// <param name="errno">The result that Linux would give.</param>
/// <param name="message">What failed, and why.</param>
public sealed class BwmmsException(Errno errno, string message) : IOException(message)
{
    /// <summary>
    /// The cause. After <see cref="Errno.ETIMEDOUT"/>, a change may or may not have been applied. After <see cref="Errno.EIO"/>, writes that
    /// the cache had accepted were lost. After any other errno, the change was not applied.
    /// </summary>
    public Errno Errno => errno;
}
