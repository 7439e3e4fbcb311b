using System.Diagnostics;
using Bwmms.Storage;
using Npgsql;

namespace Bwmms.Tests;

/// <summary>A real PostgreSQL server on a free port, with its data in a temporary directory.</summary>
internal sealed class PostgresServer : IDisposable
{
    private readonly Scratch _scratch = new();
    private string[] _command;
    private Process? _process;
    private string? _frozen;
    private int _databases;

    public int Port { get; } = Programs.FreePort();

    /// <summary>Reaches it from any network namespace.</summary>
    public string SocketUrl => $"postgres://bwmms@/postgres?host={_scratch.Root}&port={Port}";

    public string SocketFolder => _scratch.Root;

    public string Data => _scratch["data"];

    /// <summary>PostgreSQL and PgBouncer refuse to run as root.</summary>
    public static string[] Unprivileged => Environment.IsPrivilegedProcess ? ["setpriv", "--reuid=nobody", "--regid=65534", "--clear-groups"] : [];

    /// <summary>With a <paramref name="primary"/> it is a standby. <paramref name="prefix"/> is a command to start it under.</summary>
    public static async Task<PostgresServer> StartAsync(PostgresServer? primary = null, string address = "127.0.0.1", string[]? prefix = null)
    {
        string bin = FindPrograms();
        var server = new PostgresServer();
        try
        {
            string root = server._scratch.Root;
            await HandOverAsync(root);
            string[] make = primary is null
                ? [Path.Join(bin, "initdb"), "-D", server.Data, "-U", "bwmms", "-A", "trust", "-N", "--no-locale"]
                : [Path.Join(bin, "pg_basebackup"), "-D", server.Data, "-U", "bwmms", "-h", primary._scratch.Root, "-p", $"{primary.Port}",
                    "-RN", "-c", "fast"];
            (await Programs.RunAsync(root, [.. Unprivileged, .. make])).Succeeded();
            await File.AppendAllTextAsync(Path.Join(server.Data, "pg_hba.conf"), "host all all samenet trust\n");
            server._command = [.. prefix ?? [], .. Unprivileged, Path.Join(bin, "postgres"), "-D", server.Data, "-p", $"{server.Port}", "-k",
                root, "-h", address];
            await server.RestartAsync();
            return server;
        }
        catch
        {
            server.Dispose();
            throw;
        }
    }

    /// <summary>Gives a file or a folder to the user that the servers run as.</summary>
    public static async Task HandOverAsync(string path)
    {
        if (Environment.IsPrivilegedProcess)
        {
            (await Programs.RunAsync("/", "chown", "-R", "nobody", path)).Succeeded();
        }
    }

    /// <summary>Kills it if it is running, and starts it on the same data and port.</summary>
    public async Task RestartAsync()
    {
        Kill();
        _process?.Dispose();
        _process = Process.Start(new ProcessStartInfo(_command[0], _command[1..]) { WorkingDirectory = _scratch.Root, RedirectStandardError = true });
        var log = _process.StandardError.ReadToEndAsync();
        await Eventually.HoldsAsync(async () => _process.HasExited ? throw new IOException(await log) : await AnswersAsync());
    }

    public async Task SetAsync(string setting, string value)
    {
        await RunAsync($"ALTER SYSTEM SET {setting} = '{value}'");
        await RunAsync("SELECT pg_reload_conf()");
        await UntilAsync($"current_setting('{setting}') = '{value}'");
    }

    public Task UntilAsync(string condition) => Eventually.HoldsAsync(async () => await RunAsync($"SELECT {condition}") is true);

    public async Task<string> NewDatabaseAsync()
    {
        string name = $"test{Interlocked.Increment(ref _databases)}";
        await RunAsync($"CREATE DATABASE {name}");
        return $"postgres://bwmms@127.0.0.1:{Port}/{name}";
    }

    public NpgsqlConnection Connect(string? url = null)
    {
        var settings = new PostgresSettings(url ?? SocketUrl, environment: _ => null);
        return new(settings.SourceFor(settings.Addresses[0]).ConnectionString + ";Pooling=false;Timeout=60");
    }

    public async Task<object?> RunAsync(string sql, string? url = null)
    {
        await using var connection = Connect(url);
        await connection.OpenAsync();
        await using var command = new NpgsqlCommand(sql, connection);
        return await command.ExecuteScalarAsync();
    }

    /// <summary>PostgreSQL's immediate shutdown: a crash, but one that leaves no shared memory behind.</summary>
    public void Kill() => End("QUIT");

    /// <summary>PostgreSQL's fast shutdown, after which it needs no recovery.</summary>
    public void ShutDown() => End("INT");

    /// <summary>Stops all its processes, as a machine that hangs: connections are accepted, and nothing is answered.</summary>
    public async Task FreezeAsync()
    {
        _frozen = $"{_process.Id} {await RunAsync("SELECT string_agg(pid::text, ' ') FROM pg_stat_activity WHERE pid <> pg_backend_pid()")}";
        await Programs.RunAsync("/", "sh", "-c", $"kill -STOP {_frozen}");
    }

    public void Dispose()
    {
        if (_frozen is not null)
        {
            Process.Start("sh", ["-c", $"kill -CONT {_frozen}"]).WaitForExit();
        }

        Kill();
        _process?.Dispose();
        _scratch.Dispose();
    }

    private static string FindPrograms() => Directory.Exists("/usr/lib/postgresql")
        && Directory.GetFiles("/usr/lib/postgresql", "initdb", SearchOption.AllDirectories).Max() is { } debians
            ? Path.GetDirectoryName(debians)
            : Path.GetDirectoryName(Programs.Require("initdb"));

    private void End(string signal)
    {
        if (_process is { HasExited: false })
        {
            Programs.Signal(_process, signal);
            _process.WaitForExit();
        }
    }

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
