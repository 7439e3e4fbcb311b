namespace Bwmms.Protocol;

/// <summary>
/// Marks a request from a sender that may itself be a stranded writer: one whose X lock has expired while it held writes. Such a writer can
/// still write back until somebody needs the file, and its own requests must not count as that.
/// </summary>
/// <remarks>
/// A path does not show which file it leads to, so the sender cannot hold these requests back. Instead:
/// 1. The grantor finds a stranded writer in the way, and answers with a <see cref="Failure"/> that names the grant.
/// 2. If the writes under that grant are the sender's or its site's, the sender waits for their write-back.
/// 3. Otherwise it sends the request again, with that grant as <paramref name="MayEnd"/>.
/// </remarks>
internal sealed record Sparing(ulong MayEnd)
{
    public static Sparing All { get; } = new(MayEnd: 0);
}
