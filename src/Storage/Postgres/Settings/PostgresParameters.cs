namespace Bwmms.Storage;

/// <summary>
/// libpq's connection parameters. Each comes from the first source that sets it: the URL, the named service, or the environment.
/// </summary>
internal sealed class PostgresParameters
{
    /// <summary>The parameters that the store obeys, or refuses if it cannot, each with its environment variable.</summary>
    private static readonly Dictionary<string, string?> Variables = new()
    {
        ["host"] = "PGHOST",
        ["hostaddr"] = "PGHOSTADDR",
        ["port"] = "PGPORT",
        ["dbname"] = "PGDATABASE",
        ["user"] = "PGUSER",
        ["password"] = "PGPASSWORD",
        ["passfile"] = "PGPASSFILE",
        ["service"] = "PGSERVICE",
        ["options"] = "PGOPTIONS",
        ["connect_timeout"] = "PGCONNECT_TIMEOUT",
        ["application_name"] = "PGAPPNAME",
        ["sslmode"] = "PGSSLMODE",
        ["requiressl"] = "PGREQUIRESSL",
        ["sslrootcert"] = "PGSSLROOTCERT",
        ["sslcert"] = "PGSSLCERT",
        ["sslkey"] = "PGSSLKEY",
        ["sslpassword"] = null,
        ["ssl_min_protocol_version"] = "PGSSLMINPROTOCOLVERSION",
        ["channel_binding"] = "PGCHANNELBINDING",
        ["require_auth"] = "PGREQUIREAUTH",
        ["gssencmode"] = "PGGSSENCMODE",
        ["sslcrl"] = "PGSSLCRL",
        ["sslcrldir"] = "PGSSLCRLDIR",
        ["requirepeer"] = "PGREQUIREPEER",
    };

    /// <summary>
    /// Parameters that are accepted and ignored. The store makes these choices itself, and none affects which server is opened or how far
    /// it is trusted.
    /// </summary>
    private static readonly string[] Ignored =
    [
        "target_session_attrs", "load_balance_hosts", "client_encoding", "fallback_application_name", "sslcompression", "sslsni",
        "keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count", "tcp_user_timeout",
    ];

    private readonly Dictionary<string, (string Value, string Source)> _set = [];

    public PostgresParameters(string url, Func<string, string?> environment)
    {
        Environment = name => environment(name) is { Length: > 0 } value ? value : null;
        foreach (var (name, value) in PostgresUrl.Read(url))
        {
            _set[name] = (value, $"{name} in the store URL");
        }

        string? service = this["service"] ?? Environment("PGSERVICE");
        foreach (var setting in service is null ? [] : PostgresServiceFile.Read(service, Environment))
        {
            _set.TryAdd(setting.Name, (setting.Value, $"{setting.Name} in {setting.Place}"));
        }

        foreach (var (name, variable) in Variables)
        {
            if (variable is not null && Environment(variable) is { } value)
            {
                _set.TryAdd(name, (value, variable));
            }
        }
    }

    /// <summary>Looks up an environment variable. An empty variable counts as not set.</summary>
    public Func<string, string?> Environment { get; }

    /// <summary>Null if it is not set or is empty, which both ask for its default.</summary>
    public string? this[string name] => _set.GetValueOrDefault(name).Value is { Length: > 0 } value ? value : null;

    public static bool IsKnown(string name) => Variables.ContainsKey(name) || Ignored.Contains(name);

    public static StoreException Unknown(string place) =>
        new($"{place} has an unknown parameter; these are known: {string.Join(", ", Variables.Keys)}");

    /// <summary>The parameter's value among the choices, or null if it is not set. Case and dashes are ignored, as in release 0.1.0.</summary>
    public string? Choice(string name, params string[] choices) => this[name] is not { } value ? null
        : Array.Find(choices, choice => Plain(choice).Equals(Plain(value), StringComparison.OrdinalIgnoreCase))
            ?? throw Refuse(name, $"expected one of {string.Join(", ", choices)}");

    /// <summary>An error that says where the parameter was set. It never includes the value.</summary>
    public StoreException Refuse(string name, string cause) => new($"{_set.GetValueOrDefault(name).Source ?? name}: {cause}");

    private static string Plain(string word) => word.Replace("-", "", StringComparison.Ordinal);
}
