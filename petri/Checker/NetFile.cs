namespace Bwmms.Petri;

/// <summary>Opens and reads a user's file, whether PNML or a source, so that every failure is a <see cref="NetException"/>.</summary>
internal static class NetFile
{
    public static T Read<T>(string path, Func<Stream, string, T> read)
    {
        try
        {
            using var stream = File.OpenRead(path);
            return read(stream, path);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new NetException($"{path}: {(Directory.Exists(path) ? "it is a directory" : File.Exists(path) ? error.Message : "no such file")}");
        }
    }

    public static byte[] ReadAll(Stream stream, string file, int maxBytes)
    {
        using var all = new MemoryStream();
        byte[] chunk = new byte[1 << 16];
        for (int count; (count = stream.Read(chunk)) > 0;)
        {
            all.Write(
                chunk, 0, all.Length + count <= maxBytes ? count : throw new NetException($"{file}: larger than the limit of {maxBytes >> 20} MiB"));
        }

        return all.ToArray();
    }
}
