using System.Runtime.InteropServices;
using Bwmms.Transport;
using Microsoft.Win32.SafeHandles;

namespace Bwmms.Edge;

/// <summary>An edge's state on a real disk. Changes that wait together are made in one batch, and synced at its end.</summary>
internal sealed partial class StateFolder : IStateFolder
{
    private const string Unfinished = ".part";

    private readonly Node _node;
    private readonly string _root;
    private readonly FileStream _lock;
    private List<(FileChange Change, TaskCompletionSource<string?> Done)> _waiting = [];
    private bool _isWriting;

    /// <exception cref="IOException">It cannot be made, or another edge is using it.</exception>
    public StateFolder(Node node, string root)
    {
        (_node, _root) = (node, root);
        try
        {
            MakeFolder(PathOf(HeldFiles.Folder));
            _lock = new FileStream(PathOf($"{HeldFiles.Folder}/lock"), FileMode.OpenOrCreate, FileAccess.ReadWrite, FileShare.None);
        }
        catch (IOException error) when (error.HResult == (int)Errno.EAGAIN)
        {
            throw new IOException($"{root}: another edge is using it", error);
        }
    }

    public string PathOf(string name) => Path.Join(_root, name);

    public IReadOnlyList<string> List(string folder) =>
        [.. Directory.GetFiles(PathOf(folder)).Select(path => $"{folder}/{Path.GetFileName(path)}").Order(StringComparer.Ordinal)];

    public byte[] Read(string name) => File.ReadAllBytes(PathOf(name));

    public Task<string?> ApplyAsync(FileChange change)
    {
        var done = new TaskCompletionSource<string?>(TaskCreationOptions.RunContinuationsAsynchronously);
        _waiting.Add((change, done));
        if (!_isWriting)
        {
            _isWriting = true;
            _node.Spawn(WriteAllAsync);
        }

        return done.Task;
    }

    public void Dispose() => _lock.Dispose();

    /// <summary>Only the edge's user may look in, since the files hold all users' writes.</summary>
    private static void MakeFolder(string path)
    {
        if (!Directory.Exists(path))
        {
            _ = OperatingSystem.IsWindows() ? Directory.CreateDirectory(path)
                : Directory.CreateDirectory(path, UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute);
            SyncFolder(Path.GetDirectoryName(path)!);
        }
    }

    /// <summary>.NET refuses to open a directory, so libc does.</summary>
    private static void SyncFolder(string path)
    {
        if (!OperatingSystem.IsWindows() && Open(path, flags: 0) is >= 0 and var descriptor)
        {
            using var folder = new SafeFileHandle(descriptor, ownsHandle: true);
            RandomAccess.FlushToDisk(folder);
        }
    }

    private static void SyncFile(string path)
    {
        using var file = File.OpenHandle(path, FileMode.Open, FileAccess.Write);
        RandomAccess.FlushToDisk(file);
    }

    /// <summary>.NET reports a file that is too large for the disk as a bad argument.</summary>
    private static string? Try(Action work)
    {
        try
        {
            work();
            return null;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentOutOfRangeException)
        {
            return error.Message;
        }
    }

    private static void Replace(string path, ReplaceFile change)
    {
        try
        {
            using (var file = File.OpenHandle(path + Unfinished, FileMode.Create, FileAccess.Write))
            {
                change.Extents.ToList().ForEach(extent => RandomAccess.Write(file, extent.Bytes.Span, extent.Offset));
                RandomAccess.FlushToDisk(file);
            }

            File.Move(path + Unfinished, path, overwrite: true);
        }
        finally
        {
            File.Delete(path + Unfinished);
        }
    }

    [LibraryImport("libc", EntryPoint = "open", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Open(string path, int flags);

    private async Task WriteAllAsync()
    {
        while (_waiting is [_, ..] batch)
        {
            _waiting = [];
            var failures = await Task.Run(() => Write(batch.ConvertAll(item => item.Change)));
            batch.Zip(failures).ToList().ForEach(pair => pair.First.Done.SetResult(pair.Second));
        }

        _isWriting = false;
    }

    private List<string?> Write(List<FileChange> batch)
    {
        HashSet<string> files = [], folders = [];
        var failures = batch.ConvertAll(change => Try(() => Make(change, files, folders)));
        var unsynced = files.ToDictionary(path => path, path => Try(() => SyncFile(path)));
        string? folderFailure = Try(() => folders.ToList().ForEach(SyncFolder));
        return [.. batch.Select((change, i) => failures[i] ?? unsynced.GetValueOrDefault(PathOf(change.Name)) ?? folderFailure)];
    }

    /// <summary>Makes one change, and notes the files and folders that must be synced for it.</summary>
    private void Make(FileChange change, HashSet<string> files, HashSet<string> folders)
    {
        string path = PathOf(change.Name), folder = Path.GetDirectoryName(path)!;
        bool exists = File.Exists(path);
        if (change is AppendFile append)
        {
            MakeFolder(folder);
            File.AppendAllBytes(path, append.Bytes);
            files.Add(path);
            folders.UnionWith(exists ? [] : [folder]);
        }
        else if (change is ReplaceFile replace)
        {
            MakeFolder(folder);
            Replace(path, replace);
            folders.Add(folder);
        }
        else if (exists)
        {
            File.Delete(path);
            files.Remove(path);
            folders.Add(folder);
        }
    }
}
