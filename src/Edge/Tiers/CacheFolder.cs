namespace Bwmms.Edge;

/// <summary>The disk tier's part of <c>--cache-dir</c>: its index and its blobs. The tier leaves anything else in that folder alone.</summary>
internal sealed class CacheFolder(string directory)
{
    private const string Extension = ".blob";

    private readonly string _blobs = Path.Join(directory, "blobs");

    public string IndexPath { get; } = Path.Join(directory, "index.db");

    public DriveInfo Disk { get; } = new(directory);

    public string PathOf(long blob) => Path.Join(_blobs, blob + Extension);

    /// <summary>Makes the folder for the blobs, and those above it. Returns false if it was there already.</summary>
    public bool MakeIfMissing()
    {
        if (Directory.Exists(_blobs))
        {
            return false;
        }

        // Only the edge's user may read the blobs, since they are copies of all users' files.
        _ = OperatingSystem.IsWindows() ? Directory.CreateDirectory(_blobs)
            : Directory.CreateDirectory(_blobs, UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute);
        return true;
    }

    public void DeleteBlobsExcept(IEnumerable<long> kept) =>
        Directory.GetFiles(_blobs, "*" + Extension).Except(kept.Select(PathOf)).ToList().ForEach(File.Delete);

    /// <summary>Writes a chunk through to the disk, and reads it back. No blob has the id 0, so the probe uses that one's file.</summary>
    /// <exception cref="IOException">The disk failed.</exception>
    public Task ProbeAsync() => Task.Run(() =>
    {
        byte[] bytes = new byte[Limits.ChunkBytes];
        using var file = File.OpenHandle(PathOf(0), FileMode.Create, FileAccess.ReadWrite, options: FileOptions.DeleteOnClose);
        RandomAccess.Write(file, bytes, 0);
        RandomAccess.FlushToDisk(file);
        RandomAccess.Read(file, bytes, 0);
    });
}
