using System.CommandLine;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace Bwmms.Cli;

/// <summary>Reads tokens and certificates. A token is never a flag's value, which any user of the machine could see.</summary>
internal static class Secrets
{
    private const int MaxTokenFileBytes = 4096;

    public static Option<string> FileOption(string name, string description) => new(name) { Description = description, HelpName = "FILE" };

    /// <summary>From the file if one is named, and otherwise from the first of the variables that is set.</summary>
    public static string? Token(ParseResult parsed, Option<string> file, Terminal terminal, params string[] variables)
    {
        var (source, token) = parsed.GetValue(file) is { } path
            ? (path, Read(file, path, ReadSmallFile))
            : variables.Select(name => (name, terminal.Environment(name))).FirstOrDefault(found => !string.IsNullOrEmpty(found.Item2));
        token = token?.Trim();
        return token is null || (token.Length >= Transport.Access.MinTokenLength && !token.Any(char.IsControl))
            ? token
            : throw new UsageException($"{source}: expected a token of at least {Transport.Access.MinTokenLength} characters, on one line");
    }

    public static X509Certificate2Collection? Certificates(ParseResult parsed, Option<string> file) => parsed.GetValue(file) is not { } path ? null
        : Read(file, path, at =>
        {
            X509Certificate2Collection found = [];
            found.ImportFromPem(File.ReadAllText(at));
            return found.Count > 0 ? found : throw new CryptographicException("it holds no PEM certificate");
        });

    public static T Read<T>(Option option, string path, Func<string, T> read)
    {
        try
        {
            return read(path);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or CryptographicException or ArgumentException)
        {
            throw new UsageException($"{option.Name}: cannot use '{path}': {error.Message}");
        }
    }

    private static string ReadSmallFile(string path)
    {
        using var reader = new StreamReader(path);
        char[] text = new char[MaxTokenFileBytes + 1];
        int length = reader.ReadBlock(text);
        return length <= MaxTokenFileBytes ? new string(text, 0, length) : throw new IOException("it is too long to be a token");
    }
}
