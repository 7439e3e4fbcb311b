namespace Bwmms.Edge;

/// <summary>A blob's file is there, but cannot be read or does not have what was written to it.</summary>
internal sealed class DamagedBlobException(string message) : IOException(message);

/// <summary>Tells the kinds of disk error apart.</summary>
internal static class DiskErrors
{
    // An IOException's HResult is the errno on Unix, and the Win32 error on Windows.
    public const int NoSpace = 28;
    private const int OverQuotaOnLinux = 122;
    private const int NoSpaceOnWindows = unchecked((int)0x80070070);

    public static bool IsDiskError(this Exception error) => error is IOException or UnauthorizedAccessException;

    public static bool IsMissingFile(this Exception error) => error is FileNotFoundException or DirectoryNotFoundException;

    public static bool IsNoSpace(this Exception error) => error is IOException { HResult: NoSpace or OverQuotaOnLinux or NoSpaceOnWindows };
}
