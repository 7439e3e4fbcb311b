using System.Diagnostics;
using Bwmms.Storage;
using Npgsql;

namespace Bwmms.Tests;

/// <summary>A real PostgreSQL server on a free port, with its data in a temporary directory.</summary>
internal sealed class PostgresServer : IDisposable
{
    private readonly Scratch _scratch = new();
    private Process? _process;
    private int _databases;

    public int Port { get; } = Programs.FreePort();

    /// <summary>Reaches it from any network namespace.</summary>
    public string SocketUrl => $"postgres://bwmms@/postgres?host={_scratch.Root}&port={Port}";

    private string Data => _scratch["data"];

    /// <summary>With a <paramref name="primary"/> it is a standby. <paramref name="prefix"/> is a command to start it under.</summary>
    public static async Task<PostgresServer> StartAsync(PostgresServer? primary = null, string address = "127.0.0.1", string[]? prefix = null)
    {
        string bin = FindPrograms();
        var server = new PostgresServer();
        try
        {
            string root = server._scratch.Root;
            if (Environment.IsPrivilegedProcess)
            {
                (await Programs.RunAsync(root, "chown", "nobody", root)).Succeeded();
            }

            string[] make = primary is null
                ? [Path.Join(bin, "initdb"), "-D", server.Data, "-U", "bwmms", "-A", "trust", "-N", "--no-locale"]
                : [Path.Join(bin, "pg_basebackup"), "-D", server.Data, "-U", "bwmms", "-h", primary._scratch.Root, "-p", $"{primary.Port}",
                    "-RN", "-c", "fast"];
            (await Programs.RunAsync(root, [.. Unprivileged, .. make])).Succeeded();
            await File.AppendAllTextAsync(Path.Join(server.Data, "pg_hba.conf"), "host all all samenet trust\n");
            string[] run = [.. prefix ?? [], .. Unprivileged, Path.Join(bin, "postgres"), "-D", server.Data, "-p", $"{server.Port}", "-k",
                root, "-h", address];
            server._process = Process.Start(new ProcessStartInfo(run[0], run[1..]) { WorkingDirectory = root, RedirectStandardError = true })!;
            var log = server._process.StandardError.ReadToEndAsync();
            await Eventually.HoldsAsync(async () => server._process.HasExited ? throw new IOException(await log) : await server.AnswersAsync());
            return server;
        }
        catch
        {
            server.Dispose();
            throw;
        }
    }

    public async Task<string> NewDatabaseAsync()
    {
        string name = $"test{Interlocked.Increment(ref _databases)}";
        await RunAsync($"CREATE DATABASE {name}");
        return $"postgres://bwmms@127.0.0.1:{Port}/{name}";
    }

    public NpgsqlConnection Connect(string? url = null) =>
        new(new NpgsqlConnectionStringBuilder(PostgresUrl.Parse(url ?? SocketUrl).ConnectionString) { Pooling = false }.ToString());

    public async Task<object?> RunAsync(string sql, string? url = null)
    {
        await using var connection = Connect(url);
        await connection.OpenAsync();
        await using var command = new NpgsqlCommand(sql, connection);
        return await command.ExecuteScalarAsync();
    }

    /// <summary>PostgreSQL's immediate shutdown: a crash, but one that leaves no shared memory behind.</summary>
    public void Kill()
    {
        if (_process is { HasExited: false })
        {
            Programs.Signal(_process, "QUIT");
            _process.WaitForExit();
        }
    }

    public void Dispose()
    {
        Kill();
        _process?.Dispose();
        _scratch.Dispose();
    }

    private static string[] Unprivileged => Environment.IsPrivilegedProcess ? ["setpriv", "--reuid=nobody", "--regid=65534", "--clear-groups"] : [];

    private static string FindPrograms() => Directory.Exists("/usr/lib/postgresql")
        && Directory.GetFiles("/usr/lib/postgresql", "initdb", SearchOption.AllDirectories).Max() is { } debians
            ? Path.GetDirectoryName(debians)
            : Path.GetDirectoryName(Programs.Require("initdb"));

    private async Task<bool> AnswersAsync()
    {
        try
        {
            return await RunAsync("SELECT true") is true;
        }
        catch (NpgsqlException)
        {
            return false;
        }
    }
}

/// <summary>One server for a class of tests, started by the first that needs it.</summary>
public sealed class SharedPostgres : IDisposable
{
    private readonly Lazy<Task<PostgresServer>> _server = new(() => PostgresServer.StartAsync());

    internal Task<PostgresServer> Server => _server.Value;

    public void Dispose()
    {
        if (_server.IsValueCreated && _server.Value.IsCompletedSuccessfully)
        {
            _server.Value.Result.Dispose();
        }
    }
}
