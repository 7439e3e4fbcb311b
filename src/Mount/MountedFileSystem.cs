using Bwmms.Client;
using Bwmms.Protocol;
using Bwmms.Runtime;
using Microsoft.Extensions.Logging;

namespace Bwmms.Mount;

/// <summary>Serves a client's cache as a FUSE file system.</summary>
/// <remarks>
/// One thread reads the kernel's requests for every process. Each request runs on the client's strand, and on that same thread if the strand is
/// idle. A request that has to wait is answered later, so the thread never blocks.
/// </remarks>
internal sealed class MountedFileSystem : IAsyncDisposable
{
    private readonly FuseSession _session;
    private readonly Signal _idle = new();
    private int _open;

    /// <exception cref="IOException">It cannot be mounted.</exception>
    public MountedFileSystem(ClientCache cache, string directory, bool allowOthers)
    {
        (Cache, _session) = (cache, new FuseSession(directory, allowOthers));
        Kernel = new KernelCache(cache, new Notifier(cache.Node, _session.Handle));
        (Names, Attributes, Files, Listings, Locks) = (new(this), new(this), new(this), new(this), new(this));
        cache.Node.Strand.Post(() => cache.Dependents = Kernel);
        _session.Start(this);
    }

    /// <summary>Whether this machine has all that a mount needs.</summary>
    public static bool IsSupported => LibFuse.Missing is null;

    public ClientCache Cache { get; }

    public KernelCache Kernel { get; }

    public NameRequests Names { get; }

    public AttributeRequests Attributes { get; }

    public FileRequests Files { get; }

    public ListingRequests Listings { get; }

    public LockRequests Locks { get; }

    /// <summary>Completes when the file system is unmounted from outside.</summary>
    public Task Ended => _session.Ended;

    /// <inheritdoc cref="FuseSession.Trouble"/>
    public static string? Trouble(string directory) => FuseSession.Trouble(directory);

    public void Run(FuseRequest request, Func<MountedFileSystem, FuseRequest, ValueTask> work) => Cache.Node.Strand.RunOrPost(
        _ => Cache.Node.Run(async () =>
        {
            _open++;
            await work(this, request);
            if (--_open == 0)
            {
                _idle.Pulse();
            }
        }),
        state: null);

    public void Forget(ulong node, ulong lookups) => Cache.Node.Strand.RunOrPost(_ => Kernel.Forget(node, lookups), state: null);

    /// <summary>The inode that the kernel knows by this number, or a name in it.</summary>
    public WalkCursor At(ulong node, ReadOnlyMemory<byte> name = default) => new(Kernel[node].Key, name);

    /// <summary>Runs an operation, and answers the kernel with only its errno.</summary>
    public async ValueTask AnswerAsync<T>(FuseRequest request, Operation<T> operation)
        where T : class => request.Reply((await AskAsync(operation)).Errno);

    /// <summary>Runs an operation and returns its result. On failure it answers the kernel with the errno, and returns null.</summary>
    public async ValueTask<T?> AskAsync<T>(FuseRequest request, Operation<T> operation)
        where T : class
    {
        var (errno, result) = await AskAsync(operation);
        if (errno != Errno.Ok)
        {
            request.Reply(errno);
        }

        return result;
    }

    public async ValueTask<Result<T>> AskAsync<T>(Operation<T> operation)
        where T : class
    {
        var answer = await Cache.RunAsync(operation);
        if (answer is Failure failure)
        {
            Cache.Node.Log.NoResult(operation.Code, failure.Reason);
        }

        return operation.ResultOf(answer);
    }

    /// <summary>Answers the requests that have been read from the kernel, and unmounts. The caller must still close the cache.</summary>
    public async ValueTask DisposeAsync()
    {
        var crashed = Cache.Node.Crashed;
        await Task.WhenAny(Files.Writers > 0 ? Task.Run(_session.Sync) : Task.CompletedTask, crashed);
        _session.Stop();
        await _session.Ended;
        var quiet = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        Cache.Node.Spawn(async () =>
        {
            while (_open > 0)
            {
                await _idle.Next;
            }

            Cache.Dependents = null;
            Kernel.Close();
            quiet.SetResult();
        });
        await Task.WhenAny(quiet.Task, crashed);
        _session.Unmount();
    }
}

internal static partial class MountLog
{
    [LoggerMessage(LogLevel.Warning, "{Operation} got no result, and fails with EIO: {Reason}")]
    public static partial void NoResult(this ILogger log, OpCode operation, string reason);
}
