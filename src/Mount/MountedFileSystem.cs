using Bwmms.Client;
using Bwmms.Protocol;
using Microsoft.Extensions.Logging;

namespace Bwmms.Mount;

/// <summary>Serves a client's cache as a FUSE file system.</summary>
/// <remarks>
/// One thread reads the kernel's requests for every process. Each request runs on the client's strand, and on that same thread if the strand is
/// idle. A request that has to wait is answered later, so the thread never blocks.
/// </remarks>
internal sealed class MountedFileSystem : IAsyncDisposable
{
    private static readonly TimeSpan StalledAfter = TimeSpan.FromMilliseconds(500);

    private readonly FuseSession _session;
    private readonly WaitingRequests _waiting;
    private readonly Dictionary<ulong, FuseRequest> _unanswered = [];

    /// <exception cref="IOException">It cannot be mounted.</exception>
    public MountedFileSystem(ClientCache cache, string directory, MountOptions options)
    {
        (Cache, _session) = (cache, new FuseSession(directory, options));
        _waiting = new WaitingRequests(cache.Node, isStalled: () => cache.WriteBack.Sender.SinceLanding > StalledAfter);
        Kernel = new KernelCache(cache, new Notifier(cache.Node, _session.Device, Handshake), options.Root);
        (Names, Handles, Attributes, Xattrs) = (new(this), new(this), new(this), new(this));
        (Files, Contents, Listings, Locks) = (new(this), new(this), new(this), new(this));
        cache.Node.Strand.Post(() => cache.Dependents = Kernel);
        _session.Start(request => cache.Node.Strand.RunOrPost(_ => cache.Node.Run(() => ServeAsync(request)), state: null));
    }

    /// <summary>Whether this machine has all that a mount needs.</summary>
    public static bool IsSupported => LibFuse.Missing is null;

    public ClientCache Cache { get; }

    public Handshake Handshake { get; } = new();

    public KernelCache Kernel { get; }

    public NameRequests Names { get; }

    public HandleRequests Handles { get; }

    public AttributeRequests Attributes { get; }

    public XattrRequests Xattrs { get; }

    public FileRequests Files { get; }

    public ContentRequests Contents { get; }

    public ListingRequests Listings { get; }

    public LockRequests Locks { get; }

    /// <summary>Completes when the file system is unmounted from outside.</summary>
    public Task Ended => _session.Ended;

    /// <inheritdoc cref="FuseSession.Trouble"/>
    public static string? Trouble(string directory) => FuseSession.Trouble(directory);

    /// <summary>Notes that the caller of a request has got a signal. The kernel expects no answer.</summary>
    public ValueTask InterruptAsync(ulong unique)
    {
        _unanswered.GetValueOrDefault(unique)?.IsInterrupted = true;
        return default;
    }

    /// <summary>The inode that the kernel knows by this number, or a name in it.</summary>
    public WalkCursor At(ulong node, ReadOnlyMemory<byte> name = default) => new(Kernel[node].Key, name);

    /// <summary>Where the cache says that a name leads: to no key if the name is absent. Null if the cache does not know.</summary>
    public InodeKey? FindCached(InodeKey directory, ReadOnlyMemory<byte> name) =>
        Cache.Inodes.Find(directory) is { } file && file.ServesName(name) ? file.Names!.Find(name)?.Key : null;

    /// <summary>Runs an operation, and answers the kernel with only its errno.</summary>
    public async ValueTask AnswerAsync<T>(FuseRequest request, Operation<T> operation)
        where T : class => request.Reply((await TryAsync(request, operation)).Errno);

    /// <summary>Runs an operation and returns its result. On failure it answers the kernel with the errno, and returns null.</summary>
    public async ValueTask<T?> AskAsync<T>(FuseRequest request, Operation<T> operation)
        where T : class
    {
        var (errno, result) = await TryAsync(request, operation);
        if (errno != Errno.Ok)
        {
            request.Reply(errno);
        }

        return result;
    }

    /// <summary>Runs an operation, and leaves the answer to the caller.</summary>
    public async ValueTask<Result<T>> TryAsync<T>(FuseRequest request, Operation<T> operation)
        where T : class
    {
        var answer = await Cache.RunAsync(operation, request.Abandoned);
        if (answer is Failure failure && !request.IsAnswered)
        {
            Cache.Node.Log.NoResult(operation.Code, failure.Reason);
        }

        // Once the request has been answered, the kernel may forget its nodes and close its handles, so its work must go no further.
        return request.IsAnswered ? new(Errno.EINTR, null) : operation.ResultOf(answer);
    }

    /// <summary>
    /// Completes when the file system has been unmounted from outside, and then all its changes have been written back, however long
    /// the servers are away.
    /// </summary>
    public async Task FinishAsync()
    {
        await Ended;
        await OnStrandAsync(async () =>
        {
            if (Cache.WriteBack.Files.Count + Cache.Log.Count > 0)
            {
                // A short log is the rule at an unmount, and is worth a warning only if it is slow to land.
                using var slow = Cache.Node.NewTimer(() => Cache.Node.Log.StaysToWriteBack(Cache.WriteBack.Files.Count + Cache.Log.Inodes.Count));
                slow.Change(Cache.Log.Count == 0 ? TimeSpan.Zero : StalledAfter, Timeout.InfiniteTimeSpan);
                await Cache.Log.FlushAsync();
                await Cache.WriteBack.FlushAllAsync();
            }
        });
    }

    /// <summary>Answers the requests that have been read from the kernel, and unmounts. The caller must still close the cache.</summary>
    public async ValueTask DisposeAsync()
    {
        var givenUp = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        var sender = Cache.WriteBack.Sender;
        using var registration = sender.GivenUp.Register(givenUp.SetResult);
        Cache.Node.Strand.Post(sender.BeginClosing);
        await Task.WhenAny(Files.Writers > 0 ? Task.Run(_session.Sync) : Task.CompletedTask, givenUp.Task, Cache.Node.Crashed);
        _session.Stop();
        await _session.Ended;
        await OnStrandAsync(async () =>
        {
            await _waiting.DrainAsync(sender.GivenUp);
            Cache.Dependents = null;
            Kernel.Close();
        });
        _session.Unmount();
    }

    private async Task ServeAsync(FuseRequest request)
    {
        var answering = RequestSwitch.ServeAsync(this, request);
        if (answering.IsCompleted)
        {
            await answering;
            return;
        }

        _unanswered[request.Unique] = request;
        _waiting.Add(request);
        await answering;
        _waiting.Remove(request);
        _unanswered.Remove(request.Unique);
    }

    private async Task OnStrandAsync(Func<Task> work)
    {
        var done = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        Cache.Node.Spawn(async () =>
        {
            await work();
            done.SetResult();
        });
        await Task.WhenAny(done.Task, Cache.Node.Crashed);
    }
}

internal static partial class MountLog
{
    [LoggerMessage(LogLevel.Warning, "{Operation} got no result, and fails with EIO: {Reason}")]
    public static partial void NoResult(this ILogger log, OpCode operation, string reason);

    [LoggerMessage(LogLevel.Warning, "refused {Path} to SQLite: another mount is using that database, and WAL mode works on only one at a time")]
    public static partial void WalInUse(this ILogger log, string path);

    [LoggerMessage(LogLevel.Warning, "unmounted, but the process stays until it has written back {Files} files")]
    public static partial void StaysToWriteBack(this ILogger log, int files);
}
