using System.Globalization;
using Npgsql;

namespace Bwmms.Storage;

/// <summary>Where one server listens. <paramref name="Name"/> is the host name that its certificate must have.</summary>
internal sealed record PostgresAddress(string Host, int Port, string Name)
{
    public bool IsSocket => IsSocketFolder(Host);

    public static bool IsSocketFolder(string host) => Path.IsPathRooted(host) || host.StartsWith('@');

    public override string ToString() => Host.Contains(':') && !IsSocket ? $"[{Host}]:{Port}" : $"{Host}:{Port}";
}

/// <summary>The servers that a store URL leads to, and how to log in to each.</summary>
internal sealed class PostgresSettings
{
    private const int MaxHosts = 16;
    private const int DefaultPort = 5432;
    private const int DefaultTimeoutSeconds = 3;

    /// <summary>
    /// Replaces a connect timeout of 0. libpq takes 0 as no limit, but then one silent host would block the search for the primary for
    /// ever.
    /// </summary>
    private const int UnlimitedTimeoutSeconds = 30;

    private const int NpgsqlMaxTimeoutSeconds = 1024;

    private readonly PostgresParameters _parameters;
    private readonly PostgresTls _tls;

    /// <exception cref="StoreException">A parameter is unknown, or has a bad value.</exception>
    public PostgresSettings(string url, Func<string, string?> environment)
    {
        _parameters = new PostgresParameters(url, environment);
        _tls = new PostgresTls(_parameters);
        Addresses = ReadAddresses();
        ConnectTimeout = TimeSpan.FromSeconds(
            _parameters["connect_timeout"] is not { } text ? DefaultTimeoutSeconds
            : !int.TryParse(text, CultureInfo.InvariantCulture, out int seconds) ? throw _parameters.Refuse("connect_timeout", "expected seconds")
            : seconds <= 0 ? UnlimitedTimeoutSeconds
            : Math.Min(seconds, NpgsqlMaxTimeoutSeconds));
    }

    public IReadOnlyList<PostgresAddress> Addresses { get; }

    public TimeSpan ConnectTimeout { get; }

    /// <summary>A data source for a single server. Npgsql's own failover is not used, since the store chooses among the hosts itself.</summary>
    public NpgsqlDataSourceBuilder SourceFor(PostgresAddress address)
    {
        var source = new NpgsqlDataSourceBuilder();
        var settings = source.ConnectionStringBuilder;
        (settings.Host, settings.Port, settings.Database) = (address.Host, address.Port, _parameters["dbname"]);
        (settings.Username, settings.Password, settings.Passfile) = (_parameters["user"], _parameters["password"], _parameters["passfile"]);
        (settings.ApplicationName, settings.Options) = (_parameters["application_name"] ?? "bwmms", _parameters["options"]);
        (settings.ClientEncoding, settings.Timeout) = ("UTF8", (int)ConnectTimeout.TotalSeconds);
        _tls.Configure(source, address.Name, address.IsSocket);
        return source;
    }

    private PostgresAddress[] ReadAddresses()
    {
        string[] names = List("host"), addresses = List("hostaddr"), ports = List("port");
        int count = Math.Max(Math.Max(names.Length, addresses.Length), 1);
        return count > MaxHosts ? throw _parameters.Refuse("host", $"expected at most {MaxHosts} hosts")
            : names.Length > 0 && addresses.Length > 0 && names.Length != addresses.Length
                ? throw _parameters.Refuse("hostaddr", "expected one address for each host")
            : ports.Length > 1 && ports.Length != count ? throw _parameters.Refuse("port", "expected one port, or one for each host")
            : [.. Enumerable.Range(0, count).Select(i => AddressOf(At(names, i), At(addresses, i), At(ports, ports.Length == 1 ? 0 : i)))];

        string[] List(string name) => _parameters[name]?.Split(',', StringSplitOptions.TrimEntries) ?? [];

        static string At(string[] list, int index) => list.ElementAtOrDefault(index) ?? "";
    }

    private PostgresAddress AddressOf(string name, string address, string port)
    {
        // Release 0.1.0 took a port as part of the host parameter.
        bool isWholeFolder = PostgresAddress.IsSocketFolder(name) && (Directory.Exists(name) || !char.IsAsciiDigit(name[^1]));
        (name, string ownPort) = isWholeFolder ? (name, "") : PostgresUrl.SplitOffPort(name);
        string host = address.Length > 0 ? address : name.Length > 0 ? name : "localhost";
        return new PostgresAddress(host, ownPort.Length > 0 ? PortOf(ownPort, "host") : PortOf(port, "port"), name.Length > 0 ? name : host);
    }

    private int PortOf(string text, string parameter) => text.Length == 0 ? DefaultPort
        : ushort.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out ushort port) && port > 0 ? port
        : throw _parameters.Refuse(parameter, "expected a port from 1 to 65535");
}
