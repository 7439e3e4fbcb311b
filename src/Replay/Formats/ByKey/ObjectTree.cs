using System.Runtime.InteropServices;

namespace Bwmms.Replay;

/// <summary>
/// Lays the keys of a web server or an object store out as a tree. There, <c>a</c>, <c>a/</c> and <c>a/b</c> are three keys, each of which
/// may exist without the others. In a tree they cannot, so the first pass learns which keys exist, and the second gives another name to a
/// key that would clash. Most keep their own.
/// </summary>
internal sealed class ObjectTree(TraceSink sink) : IResolver<ObjectRecord>
{
    // Substitute names for the keys "a" and "a/", for when the directory "a" cannot represent them.
    private const string ObjectInFolder = "/.bwmms-object";
    private const string FolderMarker = ".bwmms-folder";
    private const string AbsentSuffix = ".bwmms-absent";

    private readonly Dictionary<(string Host, string Key), Seen> _learned = [];
    private readonly Dictionary<string, Seen> _keys = [];
    private readonly HashSet<string> _folders = [""];

    // Keys that the last request found absent, or removed.
    private readonly HashSet<string> _absent = [];
    private bool _keepsHosts;

    [Flags]
    private enum Seen
    {
        Present = 1,
        Written = 2,
        Absent = 4,
    }

    public void Learn(in ObjectRecord record)
    {
        // A listing succeeds whether or not anything is there.
        if (record.Operation.Verb != Verb.ReadDir && TraceSink.Check(record.Operation) is null)
        {
            CollectionsMarshal.GetValueRefOrAddDefault(_learned, (record.Host, record.Operation.Path), out _) |= record.Operation switch
            {
                { Result: "ENOENT" } => Seen.Absent,
                { Verb: Verb.Unlink } => Seen.Present | Seen.Written | Seen.Absent,
                { Verb: Verb.Put } => Seen.Present | Seen.Written,
                _ => Seen.Present,
            };
        }
    }

    public void Rewind()
    {
        // Give each host a directory only if every line has one. A single site's log also has the odd full URL, from a client that took
        // the site for a proxy.
        var hosts = _learned.Keys.Select(key => key.Host).ToHashSet();
        _keepsHosts = hosts.Count > 1 && !hosts.Contains("");
        foreach (var ((host, path), seen) in _learned)
        {
            string key = KeyOf(host, path);
            CollectionsMarshal.GetValueRefOrAddDefault(_keys, key, out _) |= seen;
            int slash = seen.HasFlag(Seen.Present) ? key.LastIndexOf('/') : 0;
            while (slash > 0 && _folders.Add(key[..slash]))
            {
                slash = key.LastIndexOf('/', slash - 1);
            }
        }

        _learned.Clear();
    }

    public void Resolve(in ObjectRecord record)
    {
        var operation = record.Operation;
        if (TraceSink.Check(operation) is null)
        {
            string key = KeyOf(record.Host, operation.Path);
            operation = operation.Verb == Verb.ReadDir ? List(operation, key) : Use(operation, key);
            if (operation is { Result: "ENOENT", Verb: not Verb.ReadDir } && _keys[key] == (Seen.Present | Seen.Absent))
            {
                operation = MissBeside(operation, record.Line);
            }
        }

        sink.Add(record.Line, operation);
    }

    /// <summary>
    /// Sends a failed lookup to a neighbouring name that never exists. This is for a key that is sometimes found and sometimes not, with
    /// no change in the log: a script that gives 404 for some queries, say, or a file that is deployed meanwhile.
    /// </summary>
    private TraceOperation MissBeside(TraceOperation operation, in Line line)
    {
        sink.Summary.Note("absent", $"{line.File}:{line.Number}: {SafeText.Quote(operation.Path)} is found at other times, and the log never "
            + $"changes it. So where it or any like it is not found, the replay looks for its name with {AbsentSuffix} added");
        int start = operation.Path.LastIndexOf('/') + 1;
        return operation with { Path = operation.Path[..start] + KeyName.Of(operation.Path[start..] + AbsentSuffix) };
    }

    private string KeyOf(string host, string path) => _keepsHosts ? $"/{KeyName.Of(host)}{path}" : path;

    /// <summary>
    /// Translates a listing. A prefix with no known key below it is taken for a folder, unless the log shows that the prefix, or one
    /// above it, is not a folder.
    /// </summary>
    private TraceOperation List(TraceOperation listing, string key)
    {
        string folder = key[..^1];
        for (string above = folder; !_folders.Contains(above); above = above[..above.LastIndexOf('/')])
        {
            if (_keys.ContainsKey(above) || _keys.ContainsKey(above + "/"))
            {
                return listing with { Path = PastObject(key) ?? folder, Result = "ENOENT" };
            }
        }

        return listing with { Path = folder.Length > 0 ? folder : "/" };
    }

    private TraceOperation Use(TraceOperation operation, string key)
    {
        // S3 answers a delete in the same way whether or not the key was there.
        bool wasAbsent = operation.Result == "ENOENT" || operation.Verb == Verb.Unlink ? !_absent.Add(key)
            : operation.Result == TraceOperation.Ok && _absent.Remove(key);
        operation = wasAbsent && operation.Verb == Verb.Unlink ? operation with { Result = "ENOENT" } : operation;

        var seen = _keys.GetValueOrDefault(key);
        bool isMarker = key.EndsWith('/');
        if (!_folders.Contains(isMarker ? key[..^1] : key))
        {
            return operation with { Path = PastObject(key) ?? key };
        }

        // The directory itself can represent a key that exists throughout, and a folder marker that is never absent or deleted.
        return seen == Seen.Present || (isMarker && !seen.HasFlag(Seen.Absent))
            ? operation with { Path = key, Verb = operation.Verb == Verb.Put ? Verb.MkDirs : operation.Verb }
            : operation with { Path = key + (isMarker ? FolderMarker : ObjectInFolder) };
    }

    /// <summary>
    /// For a key that never exists and whose path leads through a file, returns a name beside that file, so that the lookup gives ENOENT
    /// and not ENOTDIR. Null for any other key.
    /// </summary>
    private string? PastObject(string key)
    {
        var (keys, folders) = (_keys.GetAlternateLookup<ReadOnlySpan<char>>(), _folders.GetAlternateLookup<ReadOnlySpan<char>>());
        for (int slash = key.LastIndexOf('/'); !folders.Contains(key.AsSpan(0, slash)); slash = key.LastIndexOf('/', slash - 1))
        {
            if (keys.TryGetValue(key.AsSpan(0, slash), out var seen) && seen.HasFlag(Seen.Present))
            {
                int start = key.LastIndexOf('/', slash - 1) + 1;
                return key[..start] + KeyName.Of(key[start..].Replace("/", "%2F", StringComparison.Ordinal));
            }
        }

        return null;
    }
}
