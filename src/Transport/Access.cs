using System.Security.Cryptography;
using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Transport;

/// <summary>Each role may do all that the ones below it may.</summary>
internal enum Role
{
    None,
    Client,
    Operator,
    Server,
}

/// <summary>
/// The tokens of one process. A token never crosses the wire: its holder answers a challenge with an HMAC. This is no
/// record, so that printing it shows nothing.
/// </summary>
internal sealed class Access(string? presented, IReadOnlyDictionary<Role, string> accepted)
{
    public const int MinTokenLength = 16;

    /// <summary>Asks for no token, and has none.</summary>
    public static Access Open { get; } = Presenting(null);

    public bool IsRequired => accepted.Count > 0;

    public static Access Presenting(string? token) => new(token, new Dictionary<Role, string>());

    public static Role Needs(Message message) => message switch
    {
        FsRequest { Operation: OpCode.Sweep } => Role.Server,
        FsRequest or LockRequest or LockRelease or MembersQuery or Unknown => Role.Client,
        StatusQuery or DropCaches or Steer or Pin => Role.Operator,
        _ => Role.Server,
    };

    public static Challenge NewChallenge() => new(RandomNumberGenerator.GetBytes(32));

    /// <summary>Empty without a token.</summary>
    public Proof Answer(Challenge challenge) => new(presented is null ? default : Sign(presented, challenge));

    public Role Judge(Challenge challenge, Proof proof) => accepted
        .Where(token => CryptographicOperations.FixedTimeEquals(Sign(token.Value, challenge), proof.Signature.Span))
        .Select(token => token.Key).DefaultIfEmpty().Max();

    /// <summary>For a token that arrives whole, over HTTPS or loopback.</summary>
    public Role Judge(string token) => NewChallenge() is var challenge ? Judge(challenge, Presenting(token).Answer(challenge)) : default;

    private static byte[] Sign(string token, Challenge challenge) =>
        HMACSHA256.HashData(Encoding.UTF8.GetBytes(token), (byte[])[.. "BWMMS proof"u8, .. challenge.Nonce.Span]);
}
