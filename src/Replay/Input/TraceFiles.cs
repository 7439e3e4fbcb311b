using System.Formats.Tar;
using System.IO.Compression;

namespace Bwmms.Replay;

/// <summary>
/// The files behind the names on a command line. Pipes and the members of archives are copied end to end into one
/// temporary file, so that they can be read twice and side by side, and so that no name in an archive is ever a path here.
/// </summary>
internal sealed class TraceFiles : IDisposable
{
    public const string StandardInput = "-";
    private const int MaxFiles = 1_000_000;
    private const long MaxCopiedBytes = 256L << 30;

    private FileStream? _copies;

    public List<TraceFile> All { get; } = [];

    public void Add(string path, Func<Stream> standardInput)
    {
        var file = path == StandardInput ? new TraceFile("standard input", standardInput) : new TraceFile(path, () => File.OpenRead(path));
        file.Guard(() => path != StandardInput && Directory.Exists(path) ? AddFolder(path) : AddNamed(file));
    }

    public void Dispose() => _copies?.Dispose();

    private int AddFolder(string path)
    {
        // Sockets and pipes have no length, and opening one could wait for ever.
        var options = new EnumerationOptions { RecurseSubdirectories = true, MaxRecursionDepth = 8, IgnoreInaccessible = false };
        foreach (string found in Directory.EnumerateFiles(path, "*", options).Where(found => new FileInfo(found).Length > 0)
            .Order(StringComparer.Ordinal))
        {
            Keep(new TraceFile(found, () => File.OpenRead(found), WasFound: true));
        }

        return All.Count;
    }

    private int AddNamed(TraceFile file)
    {
        using (var raw = file.OpenRaw())
        {
            file = raw is FileStream { CanSeek: true } ? file : Copy(file.Name, raw, wasFound: false);
        }

        using var content = new PeekStream(file.Open(), 512);
        if (content.Head.Span is [(byte)'P', (byte)'K', 3, 4, ..])
        {
            AddZip(file, content);
        }
        else if (content.Head.Length == 512 && content.Head.Span[257..].StartsWith("ustar"u8) && content.Head.Span.Contains((byte)0))
        {
            AddTar(file, content);
        }
        else
        {
            Keep(file);
        }

        return All.Count;
    }

    private void AddTar(TraceFile archive, Stream content)
    {
        using var tar = new TarReader(content, leaveOpen: true);
        while (tar.GetNextEntry() is { } entry)
        {
            if (entry is { EntryType: TarEntryType.RegularFile or TarEntryType.V7RegularFile, DataStream: { } data })
            {
                Keep(Copy($"{archive.Name}/{entry.Name}", data, wasFound: true));
            }
        }
    }

    private void AddZip(TraceFile archive, Stream content)
    {
        // A zip file's index is at its end.
        using var whole = TemporaryFile.Create();
        content.CopyTo(whole);
        using var zip = new ZipArchive(whole);
        if (zip.GetEntry("[Content_Types].xml") is not null || zip.GetEntry("mimetype") is not null)
        {
            throw new TraceException($"{archive.Name}: this is a workbook or a document; save it as CSV");
        }

        foreach (var entry in zip.Entries.Where(entry => entry.Length > 0))
        {
            using var data = entry.Open();
            Keep(Copy($"{archive.Name}/{entry.FullName}", data, wasFound: true));
        }
    }

    private void Keep(TraceFile file) => All.Add(All.Count < MaxFiles ? file : throw new TraceException($"{file.Name}: more than {MaxFiles} files"));

    private TraceFile Copy(string name, Stream bytes, bool wasFound)
    {
        var copies = _copies ??= TemporaryFile.Create();
        long start = copies.Position;
        Span<byte> chunk = stackalloc byte[1 << 14];
        for (int count; (count = bytes.Read(chunk)) > 0;)
        {
            copies.Write(copies.Position < MaxCopiedBytes
                ? chunk[..count]
                : throw new TraceException($"{name}: more than {MaxCopiedBytes >> 30} GiB"));
        }

        copies.Flush();
        long end = copies.Position;
        return new TraceFile(name, () => new Slice(copies, start, end), wasFound);
    }

    private sealed class Slice(FileStream file, long position, long end) : ForwardStream
    {
        /// <summary>What is left to read.</summary>
        public override long Length => end - position;

        public override int Read(Span<byte> buffer)
        {
            int count = RandomAccess.Read(file.SafeFileHandle, buffer[..(int)Math.Min(buffer.Length, end - position)], position);
            position += count;
            return count;
        }
    }
}
