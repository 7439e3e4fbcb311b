using System.Diagnostics.CodeAnalysis;
using Bwmms.Protocol;

namespace Bwmms.Client;

/// <summary>
/// An open file. It stays readable after its last name has gone. The calls that take an offset are safe for concurrent
/// callers, and each read or write of up to 512 KiB is atomic. Dispose of it to learn whether every write was stored.
/// </summary>
[SuppressMessage("ApiDesign", "RS0027", Justification = "The overloads are those of Stream.")]
public sealed class BwmmsFileStream : Stream
{
    private readonly BwmmsClient _client;
    private readonly Location _at;
    private readonly bool _appends;
    private OpenFile? _open;

    private BwmmsFileStream(BwmmsClient client, Location at, InodeKey key, OpenFile open, bool appends) =>
        (_client, _at, Key, _open, _appends) = (client, at, key, open, appends);

    /// <summary>The file, or the frozen version, that is open.</summary>
    public InodeKey Key { get; }

    /// <inheritdoc/>
    public override bool CanRead => _open is not null;

    /// <inheritdoc/>
    public override bool CanSeek => _open is not null;

    /// <inheritdoc/>
    public override bool CanWrite => _open is not null && Key.Version == 0;

    /// <inheritdoc/>
    public override long Length => Wait(CallAsync(new Stat(Key), default)).Size;

    /// <inheritdoc/>
    public override long Position
    {
        get;
        set => field = value >= 0 ? value : throw new ArgumentOutOfRangeException(nameof(value));
    }

    /// <summary>Fills the buffer unless the file ends first, and returns the number of bytes read. A hole reads as zeros.</summary>
    public async Task<int> ReadAtAsync(long offset, Memory<byte> buffer, CancellationToken cancellationToken = default)
    {
        for (int done = 0; ;)
        {
            int wanted = Math.Min(buffer.Length - done, Limits.MaxIoBytes);
            var bytes = (await CallAsync(new Read(Key, offset + done, wanted), cancellationToken).ConfigureAwait(false)).Bytes;
            bytes.CopyTo(buffer[done..]);
            done += bytes.Length;
            if (bytes.Length < wanted || done == buffer.Length)
            {
                return done;
            }
        }
    }

    /// <summary>Writes at an offset. Writing beyond the end of the file leaves a hole.</summary>
    public Task WriteAtAsync(long offset, ReadOnlyMemory<byte> bytes, CancellationToken cancellationToken = default) =>
        WritePartsAsync(offset, bytes, cancellationToken);

    /// <summary>Writes at the end of the file, even if other clients append too, and returns the file's new size.</summary>
    public Task<long> AppendAsync(ReadOnlyMemory<byte> bytes, CancellationToken cancellationToken = default) =>
        WritePartsAsync(offset: null, bytes, cancellationToken);

    /// <summary>Truncates the file, or extends it with a hole.</summary>
    public Task SetLengthAsync(long length, CancellationToken cancellationToken = default) =>
        CallAsync(new SetAttr(Key, new AttributeChanges { Size = length }), cancellationToken);

    /// <summary>As <c>fsync</c>: the writes so far are durable, or it throws.</summary>
    public override async Task FlushAsync(CancellationToken cancellationToken)
    {
        // The token is cancelled off the strand, so it ends only this wait.
        var open = Open;
        Require(await _client.OnStrandAsync(() => open.SyncAsync(CancellationToken.None)).WaitAsync(cancellationToken).ConfigureAwait(false));
    }

    /// <inheritdoc/>
    public override async ValueTask<int> ReadAsync(Memory<byte> buffer, CancellationToken cancellationToken = default)
    {
        int count = await ReadAtAsync(Position, buffer, cancellationToken).ConfigureAwait(false);
        Position += count;
        return count;
    }

    /// <inheritdoc/>
    public override async ValueTask WriteAsync(ReadOnlyMemory<byte> buffer, CancellationToken cancellationToken = default)
    {
        long size = await WritePartsAsync(_appends ? null : Position, buffer, cancellationToken).ConfigureAwait(false);
        Position = _appends ? size : Position + buffer.Length;
    }

    /// <inheritdoc/>
    public override Task<int> ReadAsync(byte[] buffer, int offset, int count, CancellationToken cancellationToken) =>
        ReadAsync(buffer.AsMemory(offset, count), cancellationToken).AsTask();

    /// <inheritdoc/>
    public override Task WriteAsync(byte[] buffer, int offset, int count, CancellationToken cancellationToken) =>
        WriteAsync(buffer.AsMemory(offset, count), cancellationToken).AsTask();

    /// <inheritdoc/>
    public override int Read(byte[] buffer, int offset, int count) => Wait(ReadAsync(buffer, offset, count, default));

    /// <inheritdoc/>
    public override void Write(byte[] buffer, int offset, int count) => WriteAsync(buffer, offset, count, default).GetAwaiter().GetResult();

    /// <inheritdoc/>
    public override void Flush() => FlushAsync(default).GetAwaiter().GetResult();

    /// <inheritdoc/>
    public override void SetLength(long value) => SetLengthAsync(value).GetAwaiter().GetResult();

    /// <inheritdoc/>
    public override long Seek(long offset, SeekOrigin origin) =>
        Position = offset + origin switch { SeekOrigin.Current => Position, SeekOrigin.End => Length, _ => 0 };

    /// <summary>Writes back and closes. It throws if a write has been lost.</summary>
    public override async ValueTask DisposeAsync()
    {
        await CloseAsync().ConfigureAwait(false);
        await base.DisposeAsync().ConfigureAwait(false);
    }

    internal static async Task<BwmmsFileStream> OpenAsync(
        BwmmsClient client, Location at, FileMode mode, AttributeChanges initial, bool isFirstTry, CancellationToken cancellationToken)
    {
        bool mayLookAgain = isFirstTry && !at.Cursor.Path.IsEmpty;
        var create = new Create(at.Cursor) { Initial = initial, Opens = true };
        var stat = new Stat(at.Cursor) { FollowsLink = true };
        bool makes = mode is not (FileMode.Open or FileMode.Truncate);

        // Another client may create the file between the stat and the create. The create then fails with EEXIST, and a second stat finds it.
        var existing = mode == FileMode.CreateNew ? null : await TryAsync(stat, makes ? Errno.ENOENT : null).ConfigureAwait(false);
        var made = existing is null ? await TryAsync(create, mode == FileMode.CreateNew ? null : Errno.EEXIST).ConfigureAwait(false) : null;
        var found = existing ?? made ?? (await TryAsync(stat, null).ConfigureAwait(false))!;
        var (open, errno) = found.Kind != InodeKind.File
            ? (null, found.Kind == InodeKind.Directory ? Errno.EISDIR : Errno.EINVAL)
            : await client.OnStrandAsync(() => client.Cache.OpenFiles.OpenAsync(found, mayLookAgain)).ConfigureAwait(false);
        if (errno == Errno.ESTALE && mayLookAgain)
        {
            return await OpenAsync(client, at, mode, initial, isFirstTry: false, cancellationToken).ConfigureAwait(false);
        }

        var file = new BwmmsFileStream(client, at, found.Key, open ?? throw BwmmsClient.Refusal(errno, at, null), mode == FileMode.Append);
        try
        {
            // At a close-to-open site the size from before the open can be a TTL old, so a size of 0 is no reason to skip the truncation.
            bool isEmpty = made is not null || (found.Size == 0 && client.Cache.Upstream.EndpointKind != EndpointKind.CloseToOpenEdge);
            await (mode is FileMode.Create or FileMode.Truncate && !isEmpty ? file.SetLengthAsync(0, cancellationToken) : Task.CompletedTask)
                .ConfigureAwait(false);
            return file;
        }
        catch
        {
            await file.CloseAsync().ConfigureAwait(false);
            throw;
        }

        async Task<InodeAttributes?> TryAsync(AttributesOperation operation, Errno? expected)
        {
            try
            {
                return await client.RunAsync(operation, at, null, cancellationToken).ConfigureAwait(false);
            }
            catch (BwmmsException error) when (error.Errno == expected)
            {
                return null;
            }
        }
    }

    /// <inheritdoc/>
    protected override void Dispose(bool disposing)
    {
        CloseAsync().GetAwaiter().GetResult();
        base.Dispose(disposing);
    }

    private OpenFile Open => _open ?? throw new ObjectDisposedException(nameof(BwmmsFileStream));

    private static T Wait<T>(Task<T> task) => task.GetAwaiter().GetResult();

    private async Task CloseAsync()
    {
        if (Interlocked.Exchange(ref _open, null) is { } open)
        {
            Require(await _client.OnStrandAsync(async () =>
            {
                var result = await open.FlushAsync();
                _client.Cache.OpenFiles.Close(open);
                return result;
            }).ConfigureAwait(false));
        }
    }

    private async Task<long> WritePartsAsync(long? offset, ReadOnlyMemory<byte> bytes, CancellationToken cancellationToken)
    {
        for (int done = 0; ;)
        {
            byte[] part = bytes.Slice(done, Math.Min(bytes.Length - done, Limits.MaxIoBytes)).ToArray();
            var written = await CallAsync(Protocol.Write.At(Key, offset + done, part), cancellationToken).ConfigureAwait(false);
            if ((done += part.Length) == bytes.Length)
            {
                return written.Attributes.Size;
            }
        }
    }

    private Task<T> CallAsync<T>(Operation<T> operation, CancellationToken cancellationToken)
        where T : class
    {
        ObjectDisposedException.ThrowIf(_open is null, this);
        return _client.RunAsync(operation, _at, null, cancellationToken);
    }

    private void Require(Errno result)
    {
        if (result != Errno.Ok)
        {
            throw new BwmmsException(result, $"{_at}: some writes could not be stored: {result.Describe()} ({result})");
        }
    }
}
