using System.Security.Cryptography;
using System.Text;

namespace Bwmms.Replay;

/// <summary>Makes a file's name of a key, which may hold anything and be of any length.</summary>
internal static class KeyName
{
    // At three bytes each, these leave room for the hash.
    private const int CharsKept = 72;
    private const int HashBytes = 16;

    /// <summary>The trace of a cache has no directories, so each id is a file in one.</summary>
    public static TraceOperation Use(string id) =>
        new(Verb.GetAttr, "/keys/" + Of(id.Replace("%", "%25", StringComparison.Ordinal).Replace("/", "%2F", StringComparison.Ordinal)));

    /// <summary>For a text with no slash. One that is too long ends in its hash.</summary>
    public static string Of(string text)
    {
        if (text is "." or "..")
        {
            return text.Replace(".", "%2E", StringComparison.Ordinal);
        }

        text = text.Replace("\0", "%00", StringComparison.Ordinal);
        return Encoding.UTF8.GetByteCount(text) <= Limits.MaxNameBytes
            ? text
            : $"{text.AsSpan(0, CharsKept - (char.IsHighSurrogate(text[CharsKept - 1]) ? 1 : 0))}~"
                + Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes(text)).AsSpan(0, HashBytes));
    }
}
