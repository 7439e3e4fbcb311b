using System.Runtime.InteropServices;

namespace Bwmms.Mount;

/// <summary>A mount in the kernel, and the one thread that reads its requests.</summary>
internal sealed class FuseSession
{
    private const int GetFlags = 3;
    private const int SetFlags = 4;
    private const int NonBlocking = 0x800;
    private const int CloseOnExec = 0x80000;
    private const int NotConnected = 107;
    private const short Readable = 1;
    private const int StopCheckMs = 100;

    private readonly string _directory;
    private readonly TaskCompletionSource _ended = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private volatile bool _isStopping;

    /// <exception cref="IOException">It cannot be mounted.</exception>
    public unsafe FuseSession(string directory, MountOptions options)
    {
        _directory = directory;
        if (Trouble(directory) is { } trouble)
        {
            throw new IOException(trouble);
        }

        // The kernel checks permissions, from the attributes that it is given.
        string source = options.Source.Replace("\\", "\\\\", StringComparison.Ordinal).Replace(",", "\\,", StringComparison.Ordinal);
        string[] words = ["bwmms", "-o", string.Join(',', ["default_permissions", $"fsname={source}", "subtype=bwmms", .. options.KernelOptions])];
        var arguments = default(FuseArguments);
        foreach (string word in words)
        {
            _ = LibFuse.AddArgument(&arguments, word);
        }

        nint[] table = Callbacks.Table();
        fixed (nint* operations = table)
        {
            Handle = LibFuse.NewSession(&arguments, operations, (nuint)(table.Length * sizeof(nint)), userData: 0);
        }

        LibFuse.FreeArguments(&arguments);
        if (Handle == 0 || LibFuse.Mount(Handle, directory) != 0)
        {
            throw new IOException($"cannot mount on {directory}: a user needs fusermount3, from the package fuse3, and the right to write there");
        }
    }

    /// <summary>It is never freed, since a notification may be stuck in the kernel until the very end.</summary>
    public nint Handle { get; }

    /// <summary>No more requests are read: it has been stopped, or unmounted from outside.</summary>
    public Task Ended => _ended.Task;

    /// <summary>Why it cannot be mounted there, as far as can be told without trying.</summary>
    public static string? Trouble(string directory)
    {
        if (LibFuse.Missing is { } missing)
        {
            return missing;
        }

        int descriptor = LibC.Open(directory + "/", CloseOnExec), errno = Marshal.GetLastPInvokeError();
        return descriptor >= 0 && LibC.Close(descriptor) == 0 ? null
            : errno == NotConnected ? $"{directory} is a mount whose process has died: run 'fusermount3 -u' on it first"
            : $"cannot mount on {directory}: {Marshal.GetPInvokeErrorMessage(errno)}";
    }

    public void Start(MountedFileSystem fs) => new Thread(() => Serve(fs)) { IsBackground = true, Name = "fuse requests" }.Start();

    /// <summary>Has the kernel write out pages that were changed through a mapping. It blocks, and needs the requests to be served.</summary>
    public void Sync()
    {
        if (!Ended.IsCompleted && LibC.Open(_directory, CloseOnExec) is >= 0 and var descriptor)
        {
            _ = LibC.SyncFileSystem(descriptor);
            _ = LibC.Close(descriptor);
        }
    }

    public void Stop() => _isStopping = true;

    /// <summary>Once it has ended. Whoever still has a file open gets ENOTCONN.</summary>
    public void Unmount() => LibFuse.Unmount(Handle);

    /// <summary>libfuse's own loop can be ended only by a signal to its thread.</summary>
    private unsafe void Serve(MountedFileSystem fs)
    {
        Callbacks.ServeOnThisThread(fs);
        var (buffer, device) = (default(FuseBuffer), new LibC.PollDescriptor(LibFuse.DescriptorOf(Handle), Readable));
        _ = LibC.Control(device.Descriptor, SetFlags, LibC.Control(device.Descriptor, GetFlags, 0) | NonBlocking);
        while (!_isStopping)
        {
            int received = LibFuse.Receive(Handle, &buffer);
            if (received > 0)
            {
                LibFuse.Process(Handle, &buffer);
            }
            else if ((Errno)(-received) is Errno.EAGAIN or Errno.EINTR)
            {
                _ = LibC.Poll(ref device, 1, StopCheckMs);
            }
            else
            {
                break;
            }
        }

        _ended.SetResult();
    }
}
