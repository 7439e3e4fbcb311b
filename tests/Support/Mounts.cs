using Bwmms.Mount;

namespace Bwmms.Tests;

/// <summary>Mounts in processes of their own, at <c>a</c>, <c>b</c> and so on in a scratch directory.</summary>
internal sealed class Mounts : IAsyncDisposable
{
    private readonly Scratch _scratch = new();

    public List<ServerProcess> Processes { get; } = [];

    public string this[string path] => _scratch[path];

    public static void Require(params string[] programs)
    {
        Assert.SkipWhen(LibFuse.Missing is not null, LibFuse.Missing ?? "");
        Programs.RequireRoot("to mount, and to act as other users");
        Array.ForEach(programs, program => Programs.Require(program));
    }

    public Task AddAsync(params string[] addresses) => AddAsync(ServerProcess.Command, "--connect", string.Join(',', addresses));

    /// <summary><paramref name="bwmms"/> makes the command line of the build that is to serve the mount.</summary>
    public async Task AddAsync(Func<string[], string[]> bwmms, params string[] flags)
    {
        string directory = Directory.CreateDirectory(_scratch[$"{(char)('a' + Processes.Count)}"]).FullName;
        Processes.Add(await ServerProcess.RunAsync(bwmms(["mount", directory, "--allow-other", .. flags]), banner: "mounted on "));
    }

    /// <summary>Every line must succeed. It has <c>is ACTUAL EXPECTED</c>, <c>fails CAUSE COMMAND</c> and <c>nobody COMMAND</c>.</summary>
    public async Task<string> RunAsync(string script) => (await Programs.RunAsync(_scratch.Root, "bash", "-euo", "pipefail", "-c", """
        is() { [ "$1" = "$2" ] || { echo "line $BASH_LINENO: got '$1', not '$2'" >&2; exit 1; }; }
        fails() { local said; said=$("${@:2}" 2>&1) && is succeeded "$1"; [[ $said == *"$1"* ]] || is "$said" "$1"; }
        nobody() { setpriv --reuid=65534 --regid=65534 --clear-groups "$@"; }
        export LC_ALL=C HOME=$PWD; chmod 755 .; umask 022

        """ + script)).Succeeded().Out;

    /// <summary>For the system calls that no shell has. The script has the functions that are defined here.</summary>
    public async Task PythonAsync(string script) => (await Programs.RunAsync(_scratch.Root, Programs.Require("python3"), "-c", """
        import ctypes, errno, fcntl, mmap, os, subprocess
        libc = ctypes.CDLL(None, use_errno=True)
        def same(actual, expected): assert actual == expected, f'got {actual!r:.200}, not {expected!r:.200}'
        def fails(expected, function, *arguments, **named):
            try: function(*arguments, **named)
            except OSError as error: same(errno.errorcode[error.errno], errno.errorcode[getattr(errno, expected)])
            else: same('success', expected)
        def checked(result):
            if result < 0: raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
            return result
        def put(path, data=b''):
            with open(path, 'wb') as file: file.write(data)
        def get(path):
            with open(path, 'rb') as file: return file.read()
        os.umask(0o022)

        """ + script)).Succeeded();

    /// <summary>Unmounts the mount with that index, and mounts there again in a new process.</summary>
    public async Task RestartAsync(int index, params string[] flags)
    {
        var old = Processes[index];
        await RunAsync($"umount {old.Address}");
        Assert.Equal(0, await old.ExitAsync());
        old.Dispose();
        Processes[index] = await ServerProcess.RunAsync(
            ServerProcess.Command(["mount", old.Address, "--allow-other", .. flags]), banner: "mounted on ");
    }

    public async ValueTask DisposeAsync()
    {
        foreach (var mount in Processes)
        {
            mount.Dispose();
            await Programs.RunAsync("/", "umount", "-l", mount.Address);
        }

        _scratch.Dispose();
    }
}
