namespace Bwmms.Replay;

internal static class TemporaryFile
{
    /// <summary>A private file that has no name, so nothing is left behind even if the process is killed.</summary>
    public static FileStream Create()
    {
        string path = Path.GetTempFileName();
        var file = new FileStream(path, FileMode.Open, FileAccess.ReadWrite, FileShare.Delete, bufferSize: 1 << 16);
        File.Delete(path);
        return file;
    }
}
