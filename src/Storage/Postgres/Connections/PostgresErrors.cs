using System.Net.Sockets;
using System.Security.Authentication;
using System.Security.Cryptography;
using Npgsql;

namespace Bwmms.Storage;

/// <summary>Turns what Npgsql throws into a <see cref="StoreException"/> that names the server and the cause.</summary>
internal static class PostgresErrors
{
    public static StoreException At(PostgresAddress address, string cause, Exception? inner = null) => new($"PostgreSQL at {address}: {cause}", inner)
    {
        IsFull = inner is PostgresException { SqlState: PostgresErrorCodes.DiskFull },
    };

    public static StoreException Translate(PostgresAddress address, Exception error) => At(address, CauseOf(error), error);

    public static T Translate<T>(PostgresAddress address, Func<T> call)
    {
        try
        {
            return call();
        }
        catch (Exception error) when (error is NpgsqlException or TimeoutException or ObjectDisposedException or IOException or SocketException)
        {
            throw Translate(address, error);
        }
    }

    private static string CauseOf(Exception error) => error switch
    {
        PostgresException refusal => refusal.MessageText,
        CryptographicException or ArgumentException { ParamName: "keyPem" or "certPem" or "privateKey" } or FileNotFoundException =>
            $"sslcert and sslkey cannot be used: {error.Message}",
        { InnerException: AuthenticationException tls } when tls.Message.Contains("ValidationCallback", StringComparison.Ordinal) =>
            "its certificate has no trusted root, has expired, or does not name this host",
        { InnerException: { } cause } => $"{error.Message} ({cause.GetBaseException().Message})",
        _ => error.Message,
    };
}
