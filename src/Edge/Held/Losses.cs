using System.Globalization;
using System.Text.Json;
using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Edge;

/// <summary>The writes that the edge has acknowledged and could not store. It saves their bytes, and remembers each until it is reported.</summary>
internal sealed class Losses
{
    private const string Recovered = "recovered";
    private const string Ending = ".loss";
    private const int MaxUnreported = 65_536;

    private static readonly JsonSerializerOptions Readable = new(JsonSerializerDefaults.Web) { WriteIndented = true };

    private readonly Node _node;
    private readonly HeldFiles _files;
    private readonly Dictionary<string, UnstoredFile> _unreported;

    /// <exception cref="IOException">The folder cannot be read.</exception>
    public Losses(Node node, HeldFiles files) =>
        (_node, _files, _unreported) = (node, files, files.Named(Ending).Select(name => Load(files, name)).ToDictionary(loss => loss.Loss));

    public IReadOnlyCollection<UnstoredFile> Unreported => _unreported.Values;

    /// <summary>Puts lost writes in the recovery folder, and records the loss. Returns false if the disk has not taken all that.</summary>
    public async Task<bool> SaveAsync(InodeKey file, string path, string reason, IReadOnlyList<Extent> writes)
    {
        string loss = NewName(file), data = $"{Recovered}/{loss}.data";
        var about = new { path, inode = $"{file}", reason, ranges = RangesOf(writes).Select(range => new { range.Offset, range.Length }) };
        string? failure = await _files.State.ApplyAsync(new ReplaceFile(data, writes))
            ?? await _files.State.ApplyAsync(new ReplaceFile($"{Recovered}/{loss}.json", JsonSerializer.SerializeToUtf8Bytes(about, Readable)));
        string whereabouts = failure is null ? $"the bytes are in {_files.State.PathOf(data)}"
            : $"the bytes stay in the edge's log until its next start, since they could not be saved: {failure}";
        _node.Log.WritesRecovered(SafeText.Escape(path), reason, whereabouts);
        return await RecordAsync(new UnstoredFile(loss, file, path, $"writes were lost, because {reason}; {whereabouts}")) && failure is null;
    }

    /// <summary>Records a loss whose bytes this edge does not have.</summary>
    public Task<bool> NoteAsync(InodeKey file, string path, string reason) =>
        RecordAsync(new UnstoredFile(NewName(file), file, path, $"writes may have been lost, because {reason}"));

    /// <summary>Forgets losses that an operator has been told of. Their bytes stay in the recovery folder.</summary>
    public async Task ForgetAsync(IEnumerable<string> reported)
    {
        foreach (var deletion in reported.Where(_unreported.Remove).Select(loss => _files.State.ApplyAsync(new DeleteFile(NameOf(loss)))).ToList())
        {
            await deletion;
        }
    }

    private static string NameOf(string loss) => $"{HeldFiles.Folder}/{loss}{Ending}";

    /// <summary>The file's name is enough to say that there has been a loss, and where its bytes would be.</summary>
    private static UnstoredFile Load(HeldFiles files, string name)
    {
        string loss = Path.GetFileNameWithoutExtension(name), about = files.State.PathOf($"{Recovered}/{loss}.json");
        return files.Read<UnstoredFile>(name).Records is [var whole] ? whole with { Loss = loss }
            : new UnstoredFile(loss, default, "<an unknown file>", $"writes were lost, and the record of that is damaged; see {about}");
    }

    private static List<(long Offset, long Length)> RangesOf(IEnumerable<Extent> writes)
    {
        List<(long Offset, long Length)> ranges = [];
        foreach (var extent in writes.OrderBy(extent => extent.Offset))
        {
            if (ranges is [.., var (offset, length)] && extent.Offset <= offset + length)
            {
                ranges[^1] = (offset, Math.Max(length, extent.End - offset));
            }
            else
            {
                ranges.Add((extent.Offset, extent.Bytes.Length));
            }
        }

        return ranges;
    }

    private string NewName(InodeKey file) =>
        string.Create(CultureInfo.InvariantCulture, $"{_node.Clock.GetUtcNow():yyyyMMdd'T'HHmmss'Z'}-{file.Ino}-{_node.Random.Next():x8}");

    private async Task<bool> RecordAsync(UnstoredFile loss) => _unreported.Count >= MaxUnreported
        || (_unreported.TryAdd(loss.Loss, loss) && await _files.State.ApplyAsync(new ReplaceFile(NameOf(loss.Loss), HeldFiles.Encode(loss))) is null);
}
