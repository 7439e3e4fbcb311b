using System.Runtime.InteropServices;

namespace Bwmms.Mount;

/// <summary>A mount in the kernel, and the one thread that reads its requests.</summary>
internal sealed class FuseSession
{
    private const int StopCheckMs = 100;

    private readonly string _directory;
    private readonly nint _handle;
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

        nint noOperations = 0;
        _handle = LibFuse.NewSession(&arguments, &noOperations, (nuint)sizeof(nint), userData: 0);
        LibFuse.FreeArguments(&arguments);
        if (_handle == 0 || LibFuse.Mount(_handle, directory) != 0)
        {
            throw new IOException($"cannot mount on {directory}: a user needs fusermount3, from the package fuse3, and the right to write there");
        }

        Device = new FuseDevice(LibFuse.DescriptorOf(_handle));
    }

    public FuseDevice Device { get; }

    /// <summary>No more requests are read: it has been stopped, or unmounted from outside.</summary>
    public Task Ended => _ended.Task;

    /// <summary>Why it cannot be mounted there, as far as can be told without trying.</summary>
    public static string? Trouble(string directory)
    {
        if (LibFuse.Missing is { } missing)
        {
            return missing;
        }

        int descriptor = LibC.Open(directory + "/", OpenFlags.CloExec), errno = Marshal.GetLastPInvokeError();
        return descriptor >= 0 && LibC.Close(descriptor) == 0 ? null
            : errno == (int)MountErrno.ENOTCONN ? $"{directory} is a mount whose process has died: run 'fusermount3 -u' on it first"
            : $"cannot mount on {directory}: {Marshal.GetPInvokeErrorMessage(errno)}";
    }

    public void Start(Action<FuseRequest> serve) => new Thread(() => Serve(serve)) { IsBackground = true, Name = "fuse requests" }.Start();

    /// <summary>Has the kernel write out pages that were changed through a mapping. It blocks, and needs the requests to be served.</summary>
    public void Sync()
    {
        if (!Ended.IsCompleted && LibC.Open(_directory, OpenFlags.CloExec) is >= 0 and var descriptor)
        {
            _ = LibC.SyncFileSystem(descriptor);
            _ = LibC.Close(descriptor);
        }
    }

    public void Stop() => _isStopping = true;

    /// <summary>Once it has ended. Whoever still has a file open gets ENOTCONN.</summary>
    public void Unmount()
    {
        Device.Detach();
        LibFuse.Unmount(_handle);
    }

    private void Serve(Action<FuseRequest> serve)
    {
        while (!_isStopping && Device.Receive(StopCheckMs) is { } message)
        {
            if (message.Length > 0)
            {
                serve(new FuseRequest(Device, message));
            }
        }

        _ended.SetResult();
    }
}
