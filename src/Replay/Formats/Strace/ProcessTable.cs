namespace Bwmms.Replay;

/// <summary>
/// What a descriptor or a working directory leads to. The path is the one that the program used, so that a log gives the
/// same operations with <c>-y</c> and without.
/// </summary>
internal sealed class OpenPath(string path, string? shown = null)
{
    /// <summary>Empty if it has no name.</summary>
    public string Path { get; set; } = path;

    public bool WasListed { get; set; }

    /// <summary>What <c>-y</c> showed for it, with links resolved. When that changes, something unseen has happened, and strace is right.</summary>
    public string Confirm(string? nowShown)
    {
        if (nowShown is not null && nowShown != (shown ?? nowShown))
        {
            (Path, WasListed) = (nowShown, false);
        }

        shown = nowShown ?? shown;
        return Path;
    }

    public OpenPath Copy() => new(Path, shown);
}

/// <summary>Threads share these parts, and a fork copies them.</summary>
internal sealed class TracedProcess(TracedProcess.Directory directory, Dictionary<int, OpenPath> descriptors)
{
    public Directory Working => directory;

    public Dictionary<int, OpenPath> Descriptors => descriptors;

    /// <summary>Given at its first operation. Pids differ from run to run, and these do not.</summary>
    public string[] Client { get; init; } = [""];

    internal sealed class Directory(OpenPath at)
    {
        public OpenPath At { get; set; } = at;
    }
}

/// <summary>The working directories and descriptors of the processes that are alive.</summary>
internal sealed class ProcessTable(string firstDirectory)
{
    // A log that leaves out exits would otherwise keep every process.
    private const int MaxProcesses = 32_768;

    private readonly Dictionary<int, TracedProcess> _alive = [];
    private long _clients;

    /// <summary>The process with that pid. One whose fork is not in the log starts in the first process's directory.</summary>
    public TracedProcess this[int pid] => _alive.GetValueOrDefault(pid) ?? Add(pid, new TracedProcess(new(new OpenPath(firstDirectory)), []));

    /// <summary>Drops <c>.</c> and doubled slashes. A <c>..</c> stays, since what is before it may be a link.</summary>
    public static string Join(string directory, string path)
    {
        path = path.StartsWith('/') ? path : $"{directory}/{path}";
        if (!path.Contains("/.", StringComparison.Ordinal) && !path.Contains("//", StringComparison.Ordinal))
        {
            return path;
        }

        string joined = "/" + string.Join('/', path.Split('/').Where(name => name is not ("" or ".")));
        return joined.Length > 1 && (path.EndsWith('/') || path.EndsWith("/.", StringComparison.Ordinal)) ? joined + "/" : joined;
    }

    /// <summary>For a path that is kept, and would grow with every <c>cd ..</c>.</summary>
    public static string Shorten(string path)
    {
        List<string> names = [];
        foreach (string name in path.Split('/').Where(name => name is not ("" or ".")))
        {
            if (name != "..")
            {
                names.Add(name);
            }
            else if (names.Count > 0)
            {
                names.RemoveAt(names.Count - 1);
            }
        }

        return "/" + string.Join('/', names);
    }

    public string ClientOf(TracedProcess process) => process.Client[0] = process.Client[0].Length > 0 ? process.Client[0] : $"p{++_clients}";

    public void Fork(TracedProcess parent, StraceCall call) => Add(call.Child, new TracedProcess(
        call.Has("CLONE_FS") ? parent.Working : new(parent.Working.At.Copy()),
        call.Has("CLONE_FILES") ? parent.Descriptors : new(parent.Descriptors))
    {
        Client = call.Has("CLONE_THREAD") ? parent.Client : [""],
    });

    public void Exit(int pid) => _alive.Remove(pid);

    /// <summary>Updates the open paths after a rename or, if <paramref name="to"/> is null, after the name has been removed.</summary>
    public void Move(string from, string? to)
    {
        (from, to) = (Shorten(from), to is null ? null : Shorten(to));
        foreach (var open in _alive.Values.SelectMany(process => to is null
            ? process.Descriptors.Values
            : process.Descriptors.Values.Append(process.Working.At)))
        {
            if (open.Path.StartsWith(from, StringComparison.Ordinal) && open.Path.AsSpan(from.Length) is [] or ['/', ..])
            {
                open.Path = to is null ? "" : to + open.Path[from.Length..];
            }
        }
    }

    private TracedProcess Add(int pid, TracedProcess process)
    {
        if (_alive.Count == MaxProcesses)
        {
            _alive.Keys.Order().Skip(1).Take(MaxProcesses / 2).ToList().ForEach(Exit);
        }

        return _alive[pid] = process;
    }
}
