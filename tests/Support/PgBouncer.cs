using System.Diagnostics;
using Npgsql;

namespace Bwmms.Tests;

/// <summary>A real PgBouncer on a free port, in front of every database of one server.</summary>
internal sealed class PgBouncer : IDisposable
{
    private readonly Scratch _scratch = new();
    private Process? _process;

    public int Port { get; } = Programs.FreePort();

    /// <summary><paramref name="settings"/> are lines for its <c>[pgbouncer]</c> section.</summary>
    public static async Task<PgBouncer> StartAsync(PostgresServer server, string settings)
    {
        const string Debians = "/usr/sbin/pgbouncer";
        string program = File.Exists(Debians) ? Debians : Programs.Require("pgbouncer");
        var pooler = new PgBouncer();
        try
        {
            string file = pooler._scratch.Write("pgbouncer.ini", $"""
                [databases]
                * = host=127.0.0.1 port={server.Port} user=bwmms
                [pgbouncer]
                listen_addr = 127.0.0.1
                listen_port = {pooler.Port}
                unix_socket_dir =
                auth_type = any
                server_login_retry = 1
                {settings}

                """);
            await PostgresServer.HandOverAsync(pooler._scratch.Root);
            string[] run = [.. PostgresServer.Unprivileged, program, file];
            pooler._process = Process.Start(new ProcessStartInfo(run[0], run[1..]) { WorkingDirectory = "/", RedirectStandardError = true })!;
            var log = pooler._process.StandardError.ReadToEndAsync();
            string url = $"postgres://bwmms@127.0.0.1:{pooler.Port}/postgres";
            await Eventually.HoldsAsync(async () => pooler._process.HasExited
                ? throw new IOException(await log)
                : await Record.ExceptionAsync(() => server.RunAsync("SELECT 1", url)) is not NpgsqlException);
            return pooler;
        }
        catch
        {
            pooler.Dispose();
            throw;
        }
    }

    /// <summary>The URL of the same database, through the pooler.</summary>
    public string Before(string url) => $"postgres://bwmms@127.0.0.1:{Port}{url[url.LastIndexOf('/')..]}";

    public void Dispose()
    {
        _process?.Kill();
        _process?.WaitForExit();
        _process?.Dispose();
        _scratch.Dispose();
    }
}
