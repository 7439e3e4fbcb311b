namespace Bwmms.Tests;

/// <summary>A file system of its own, in memory, that a test can fill.</summary>
internal sealed class SmallDisk(string folder) : IAsyncDisposable
{
    public const int Bytes = 12 << 20;

    public static async Task<SmallDisk> MountAsync(string folder)
    {
        Programs.RequireRoot("to mount a small disk");
        Directory.CreateDirectory(folder);
        (await Programs.RunAsync("/", "mount", "-t", "tmpfs", "-o", $"size={Bytes}", "small", folder)).Succeeded();
        return new SmallDisk(folder);
    }

    public async ValueTask DisposeAsync() => await Programs.RunAsync("/", "umount", "-l", folder);
}
