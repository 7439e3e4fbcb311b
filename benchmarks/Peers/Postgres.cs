namespace Bwmms.Benchmarks;

/// <summary>PostgreSQL from Debian's package, with its default durability.</summary>
internal sealed class Postgres : IDisposable
{
    private readonly Scratch _scratch = new();
    private readonly int _port = Service.FreePort();

    public Postgres()
    {
        if (Environment.IsPrivilegedProcess)
        {
            Service.Run("chown", "nobody", _scratch.Root);
        }

        Control("initdb", "-o", "-U bwmms -A trust --no-locale");
        Control("start", "-l", Path.Join(_scratch.Root, "log"), "-o", $"-p {_port} -h 127.0.0.1 -k {_scratch.Root} -c max_connections=200");
    }

    public string Url => $"postgres://bwmms@127.0.0.1:{_port}/postgres";

    public void Dispose()
    {
        Control("stop", "-m", "immediate");
        _scratch.Dispose();
    }

    private void Control(params string[] args)
    {
        const string Debian = "/usr/lib/postgresql";
        string program = Directory.Exists(Debian) ? Directory.GetFiles(Debian, "pg_ctl", SearchOption.AllDirectories).Max() ?? "pg_ctl" : "pg_ctl";
        string[] asNobody = Environment.IsPrivilegedProcess ? ["setpriv", "--reuid=nobody", "--regid=65534", "--clear-groups"] : [];
        Service.Run([.. asNobody, program, .. args, "-s", "-D", Path.Join(_scratch.Root, "data")]);
    }
}
