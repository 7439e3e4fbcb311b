using System.Runtime.CompilerServices;
using System.Text;
using Bwmms.Protocol;
using Bwmms.Transport;

namespace Bwmms.Client;

/// <summary>
/// A connection to a BWMMS cluster, safe for concurrent callers. It retries and fails over by itself, applies each change
/// once, and caches only if <see cref="ClientOptions.CacheBytes"/> is set. An operation that fails throws
/// <see cref="BwmmsException"/> with the errno that Linux gives. A change that is cancelled may still be applied.
/// </summary>
public sealed class BwmmsClient : IAsyncDisposable
{
    private readonly Dispatcher _dispatcher;
    private readonly CompletionDispatcher _completions;

    private BwmmsClient(Node node, Dispatcher dispatcher, ClientOptions options)
    {
        (_dispatcher, _completions, Cache) = (dispatcher, new CompletionDispatcher(node), new ClientCache(node, dispatcher, options.Cache));
        _ = options.Log is null ? null : new ServerWatch(node, dispatcher);
    }

    /// <summary>Use the cache only on its node's strand.</summary>
    internal ClientCache Cache { get; }

    /// <summary>Connects to the first of some metadata servers that answers, and learns of the others from it.</summary>
    /// <param name="addresses">One or more of <c>HOST:PORT</c>.</param>
    /// <param name="options">Null for the defaults.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    /// <exception cref="BwmmsException">None answered.</exception>
    public static async Task<BwmmsClient> ConnectAsync(
        IEnumerable<string> addresses, ClientOptions? options = null, CancellationToken cancellationToken = default)
    {
        List<string> given = [.. addresses.Distinct()];
        if (given.Count == 0 || given.Exists(address => NetworkAddress.Parse(address) is null))
        {
            throw new ArgumentException("Expected one or more addresses of the form HOST:PORT.", nameof(addresses));
        }

        options ??= new ClientOptions();
        ArgumentOutOfRangeException.ThrowIfLessThanOrEqual(options.Timeout, TimeSpan.Zero);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(options.Timeout, TimeSpan.FromDays(1));
        ArgumentOutOfRangeException.ThrowIfLessThanOrEqual(options.FailOverAfter, TimeSpan.Zero);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(options.FailOverAfter, TimeSpan.FromDays(1));
        ArgumentOutOfRangeException.ThrowIfNegative(options.CacheBytes);
        if (!Enum.IsDefined(options.Durability) || options is { Durability: Durability.Sync, CacheBytes: 0 })
        {
            throw new ArgumentException("Expected a Durability of Call, or of Sync with CacheBytes above 0.", nameof(options));
        }

        var node = Node.Real(options.Log, Access.Presenting(options.Token), options.Tls);
        var dispatcher = new Dispatcher(node, given, options);
        try
        {
            return await dispatcher.Endpoints.ConnectAsync().WaitAsync(cancellationToken).ConfigureAwait(false) is { } failure
                ? throw new BwmmsException(
                    failure.Code == FailureCode.Denied ? Errno.EACCES : Errno.EHOSTUNREACH, $"cannot connect to {failure.Reason}")
                : new BwmmsClient(node, dispatcher, options);
        }
        catch
        {
            await dispatcher.CloseAsync().ConfigureAwait(false);
            throw;
        }
    }

    /// <summary>The attributes of an inode: as <c>lstat</c>, or with <paramref name="followLink"/> as <c>stat</c>.</summary>
    public Task<InodeAttributes> StatAsync(Location at, bool followLink = false, CancellationToken cancellationToken = default) =>
        RunAsync(new Stat(at.Cursor) { FollowsLink = followLink }, at, cancellationToken);

    /// <summary>Sets attributes, and returns the new ones.</summary>
    public Task<InodeAttributes> SetAttributesAsync(
        Location at, AttributeChanges changes, bool followLink = true, CancellationToken cancellationToken = default) =>
        RunAsync(new SetAttr(at.Cursor, changes) { FollowsLink = followLink }, at, cancellationToken);

    /// <summary>Makes an empty file, as <c>open</c> with <c>O_CREAT | O_EXCL</c>. The mode defaults to 0644.</summary>
    public Task<InodeAttributes> CreateAsync(Location at, AttributeChanges initial = default, CancellationToken cancellationToken = default) =>
        RunAsync(new Create(at.Cursor) { Initial = initial }, at, cancellationToken);

    /// <summary>Makes a directory. The mode defaults to 0755.</summary>
    public Task<InodeAttributes> MakeDirectoryAsync(Location at, AttributeChanges initial = default, CancellationToken cancellationToken = default) =>
        RunAsync(new MkDir(at.Cursor) { Initial = initial }, at, cancellationToken);

    /// <summary>Makes a symbolic link that holds <paramref name="text"/>.</summary>
    public Task<InodeAttributes> SymlinkAsync(string text, Location at, CancellationToken cancellationToken = default) =>
        RunAsync(new Symlink(at.Cursor, Encoding.UTF8.GetBytes(text)), at, cancellationToken);

    /// <summary>Gives a file or a symbolic link another name.</summary>
    public Task<InodeAttributes> LinkAsync(Location existing, Location at, CancellationToken cancellationToken = default) =>
        RunAsync(new Link(existing.Cursor, at.Cursor), existing, at, cancellationToken);

    /// <summary>Moves a name atomically. Without <paramref name="replace"/>, it fails if the new name exists.</summary>
    public Task RenameAsync(Location from, Location to, bool replace = true, CancellationToken cancellationToken = default) =>
        RunAsync(new Rename(from.Cursor, to.Cursor) { NoReplace = !replace }, from, to, cancellationToken);

    /// <summary>Removes a name that is not a directory's.</summary>
    public Task UnlinkAsync(Location at, CancellationToken cancellationToken = default) =>
        RunAsync(new Unlink(at.Cursor), at, cancellationToken);

    /// <summary>Removes an empty directory.</summary>
    public Task RemoveDirectoryAsync(Location at, CancellationToken cancellationToken = default) =>
        RunAsync(new RmDir(at.Cursor), at, cancellationToken);

    /// <summary>The text of a symbolic link.</summary>
    public async Task<string> ReadLinkAsync(Location at, CancellationToken cancellationToken = default) =>
        Encoding.UTF8.GetString((await RunAsync(new ReadLink(at.Cursor), at, cancellationToken).ConfigureAwait(false)).Bytes.Span);

    /// <summary>
    /// Lists a directory in byte order, without <c>.</c> and <c>..</c>, fetching a page at a time. A name that is there
    /// from start to end is listed exactly once.
    /// </summary>
    public async IAsyncEnumerable<DirectoryEntry> ReadDirectoryAsync(
        Location at, [EnumeratorCancellation] CancellationToken cancellationToken = default)
    {
        for (var readDir = new ReadDir(at.Cursor) { FollowsLink = true }; ;)
        {
            var page = await RunAsync(readDir, at, second: null, cancellationToken).ConfigureAwait(false);
            foreach (var entry in page.Entries)
            {
                yield return new DirectoryEntry(Encoding.UTF8.GetString(entry.Name.Span), entry.Key, entry.Kind);
            }

            if (!page.HasMore)
            {
                yield break;
            }

            readDir = readDir.Following(page);
        }
    }

    /// <summary>Opens a regular file, following links. A key with a version opens that frozen version, for reading.</summary>
    /// <param name="at">The file.</param>
    /// <param name="mode">Whether to make it, empty it, or write only at its end.</param>
    /// <param name="initial">For a file that is made.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    public Task<BwmmsFileStream> OpenAsync(
        Location at, FileMode mode = FileMode.Open, AttributeChanges initial = default, CancellationToken cancellationToken = default) =>
        BwmmsFileStream.OpenAsync(this, at, mode, initial, isFirstTry: true, cancellationToken);

    /// <summary>Freezes a file's contents as its next version. No contents are copied.</summary>
    public async Task<FileVersion> CreateVersionAsync(Location at, CancellationToken cancellationToken = default)
    {
        var made = await RunAsync(new CreateVersion(at.Cursor) { FollowsLink = true }, at, cancellationToken).ConfigureAwait(false);
        return VersionOf(made.File, made.Version);
    }

    /// <summary>A file's frozen versions, oldest first.</summary>
    public async Task<IReadOnlyList<FileVersion>> ListVersionsAsync(Location at, CancellationToken cancellationToken = default)
    {
        var list = await RunAsync(new ListVersions(at.Cursor) { FollowsLink = true }, at, cancellationToken).ConfigureAwait(false);
        return [.. list.Versions.Select(version => VersionOf(list.File, version))];
    }

    /// <summary>Gives a file the contents of one of its versions, atomically. The version stays.</summary>
    public Task RestoreVersionAsync(Location at, uint version, CancellationToken cancellationToken = default) =>
        RunAsync(new RestoreVersion(at.Cursor) { FollowsLink = true, Version = version }, at, cancellationToken);

    /// <summary>Removes a version. Its number is not used again.</summary>
    public Task DeleteVersionAsync(Location at, uint version, CancellationToken cancellationToken = default) =>
        RunAsync(new DeleteVersion(at.Cursor) { FollowsLink = true, Version = version }, at, cancellationToken);

    /// <summary>
    /// As <c>syncfs</c>: makes all this client's changes and writes so far durable. It throws if any has been lost since the last such call.
    /// </summary>
    public async Task SyncAsync(CancellationToken cancellationToken = default)
    {
        // The token is cancelled off the strand, so it ends only this wait.
        var errno = await OnStrandAsync(() => Cache.Syncs.SyncAllAsync(CancellationToken.None)).WaitAsync(cancellationToken).ConfigureAwait(false);
        if (errno != Errno.Ok)
        {
            throw new BwmmsException(errno, $"some changes could not be stored: {errno.Describe()} ({errno})");
        }
    }

    /// <summary>
    /// Writes back what is cached, and closes the connections. Operations that have not ended throw
    /// <see cref="ObjectDisposedException"/>. Held writes are dropped if the servers take none for <see cref="ClientOptions.Timeout"/>.
    /// </summary>
    public async ValueTask DisposeAsync() => await OnStrandAsync(async () =>
    {
        await Cache.CloseAsync();
        await _dispatcher.CloseAsync();
        return true;
    }).ConfigureAwait(false);

    /// <summary>Runs <paramref name="work"/> on the client's strand. The caller resumes off the strand.</summary>
    internal Task<T> OnStrandAsync<T>(Func<ValueTask<T>> work)
    {
        var result = new TaskCompletionSource<T>(TaskCreationOptions.RunContinuationsAsynchronously);
        Cache.Node.Spawn(async () => result.SetResult(await work()));
        return result.Task;
    }

    /// <summary>Throws only if no reply of that type arrives. A reply with an errno is returned like any other.</summary>
    internal Task<TReply> CallAsync<TReply>(IRequest request, CancellationToken cancellationToken = default)
        where TReply : Message => CallAsync(request, static (_, answer) => Expect<TReply>(answer), cancellationToken);

    /// <summary>
    /// Returns the result, or throws an error that names <paramref name="at"/> and <paramref name="second"/>. They may differ from what the
    /// operation sends, as when an open file is read by its key.
    /// </summary>
    internal Task<T> RunAsync<T>(Operation<T> operation, Location at, Location? second, CancellationToken cancellationToken)
        where T : class => CheckSendable(operation, at) is not Errno.Ok and var refused
            ? Task.FromException<T>(Refusal(refused, at, second))
            : CallAsync(operation, (_, answer) => Require(operation, answer, at, second), cancellationToken);

    internal static TReply Expect<TReply>(Message answer)
        where TReply : Message => answer switch
        {
            TReply reply => reply,
            Failure { IsFinal: true } failure => throw new BwmmsException(failure.Errno, failure.Reason),
            _ => throw new BwmmsException(Errno.ETIMEDOUT, $"the cluster gave no result in time: {Failure.Describe(answer)}"),
        };

    internal static BwmmsException Refusal(Errno errno, Location at, Location? second) =>
        new(errno, $"{at}{(second is null ? "" : $" -> {second}")}: {errno.Describe()} ({errno})");

    /// <summary>
    /// Refuses an empty path, and an operation too large for a frame. Sending such a frame would make the server close the connection that all
    /// callers share.
    /// </summary>
    private static Errno CheckSendable(Operation operation, Location at) =>
        at.IsEmptyPath ? Errno.ENOENT
        : operation.Source.Path.Length + operation.Target.Path.Length + (operation is Symlink link ? link.Text.Length : 0)
            > FrameCodec.MaxFrameBytes / 2 ? Errno.ENAMETOOLONG
        : Errno.Ok;

    private static T Require<T>(Operation<T> operation, Message answer, Location at, Location? second)
        where T : class => operation.ResultOf(Expect<FsReply>(answer)) is var (errno, value) && value is not null
            ? value
            : throw Refusal(errno, at, second);

    private static T Require<T>(Operation<T> operation, Message answer)
        where T : class => operation.ResultOf(answer).Value ?? Require(operation, answer, Location.Of(operation.Source), null);

    private static FileVersion VersionOf(InodeAttributes file, FrozenVersion frozen) =>
        new(file.Key with { Version = frozen.Number }, frozen.Size, frozen.ModifyTimeNs, frozen.FrozenAtNs);

    /// <summary>
    /// For an operation whose only path is <paramref name="at"/>. An error rebuilds the location from the operation, so no closure is allocated.
    /// </summary>
    private Task<T> RunAsync<T>(Operation<T> operation, Location at, CancellationToken cancellationToken)
        where T : class => CheckSendable(operation, at) is not Errno.Ok and var refused
            ? Task.FromException<T>(Refusal(refused, at, null))
            : CallAsync(operation, static (sent, answer) => Require((Operation<T>)sent, answer), cancellationToken);

    private Task<T> CallAsync<T>(IRequest request, Func<IRequest, Message, T> read, CancellationToken cancellationToken) =>
        new ApplicationCall<T>(_dispatcher, Cache, _completions, request, read, cancellationToken).SubmitAsync();
}
