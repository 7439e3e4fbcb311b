using System.Security.Cryptography;
using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Transport;

/// <summary>What a peer may do. Each role may also do all that the roles listed before it may.</summary>
internal enum Role
{
    None,
    Client,
    Operator,
    Server,
}

/// <summary>
/// The token that a process presents, and the tokens that it accepts. A token never crosses the wire: its holder answers a challenge with an
/// HMAC. This is a class and not a record, so that printing it reveals no token.
/// </summary>
internal sealed class Access(string? presented, IReadOnlyDictionary<Role, string> accepted)
{
    public const int MinTokenLength = 16;

    /// <summary>Requires no token, and presents none.</summary>
    public static Access Open { get; } = Presenting(null);

    public bool IsRequired => accepted.Count > 0;

    public static Access Presenting(string? token) => new(token, new Dictionary<Role, string>());

    public static Role Needs(Message message) => message switch
    {
        FsRequest { Operation: OpCode.Sweep } => Role.Server,
        FsRequest or LockRequest or LockRelease or WriterQuery or MembersQuery or Unknown => Role.Client,
        StatusQuery or DropCaches or Steer or Pin => Role.Operator,
        _ => Role.Server,
    };

    public static Challenge NewChallenge() => new(RandomNumberGenerator.GetBytes(32));

    /// <summary>Signs the challenge. The proof is empty if this process has no token.</summary>
    public Proof Answer(Challenge challenge) => new(presented is null ? default : Sign(presented, challenge));

    public Role Judge(Challenge challenge, Proof proof) => accepted
        .Where(token => CryptographicOperations.FixedTimeEquals(Sign(token.Value, challenge), proof.Signature.Span))
        .Select(token => token.Key).DefaultIfEmpty().Max();

    /// <summary>The role of a token that was sent as it is, over HTTPS or loopback.</summary>
    public Role Judge(string token) => NewChallenge() is var challenge ? Judge(challenge, Presenting(token).Answer(challenge)) : default;

    private static byte[] Sign(string token, Challenge challenge) =>
        HMACSHA256.HashData(Encoding.UTF8.GetBytes(token), (byte[])[.. "BWMMS proof"u8, .. challenge.Nonce.Span]);
}
