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
