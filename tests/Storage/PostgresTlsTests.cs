using System.Net;
using System.Security.Cryptography.X509Certificates;
using Bwmms.Storage;

namespace Bwmms.Tests;

public sealed class PostgresTlsTests : IAsyncLifetime
{
    private readonly Scratch _scratch = new();
    private PostgresServer _server;

    private string Url => $"postgres://bwmms@127.0.0.1:{_server.Port}/postgres";

    public async ValueTask InitializeAsync()
    {
        _server = await PostgresServer.StartAsync();
        StoreUrl.Open(Url, create: true).Dispose();
        Array.ForEach(["server", "other", "bwmms"], Issue);
    }

    [Fact]
    public async Task A_mode_that_needs_TLS_is_obeyed_from_the_environment_and_a_mode_must_have_a_name()
    {
        (await FsckAsync("", ("PGSSLMODE", "require"))).FailedWith(2, "SSL");
        (await FsckAsync("", ("PGREQUIRESSL", "1"))).FailedWith(2, "SSL");
        (await FsckAsync("?sslmode=disable", ("PGSSLMODE", "require"))).Succeeded();
        (await FsckAsync("?sslmode=7")).FailedWith(2, "sslmode");
        (await FsckAsync("?sslmode=1")).FailedWith(2, "sslmode");
        (await FsckAsync("?sslmode=allow,prefer")).FailedWith(2, "sslmode");
        (await FsckAsync("", ("PGSSLMODE", "7"))).FailedWith(2, "PGSSLMODE");
    }

    [Fact]
    public async Task Other_demands_for_security_are_met_or_refused_and_never_ignored()
    {
        await TurnOnTlsAsync();
        await _server.SetAsync("ssl_max_protocol_version", "TLSv1.2");

        (await FsckAsync("?sslmode=require", ("PGSSLMINPROTOCOLVERSION", "TLSv1.2"))).Succeeded();
        (await FsckAsync("?sslmode=require", ("PGSSLMINPROTOCOLVERSION", "TLSv1.3"))).FailedWith(2, "SSL");
        (await FsckAsync("", ("PGCHANNELBINDING", "require"))).FailedWith(2, "cannot open");
        (await FsckAsync("", ("PGREQUIREAUTH", "scram-sha-256"))).FailedWith(2, "cannot open");
        (await FsckAsync("", ("PGREQUIREAUTH", "!password,!md5"))).Succeeded();
        (await FsckAsync("", ("PGGSSENCMODE", "require"))).FailedWith(2, "PGGSSENCMODE");
        (await FsckAsync("", ("PGSSLCRL", _scratch["revoked"]))).FailedWith(2, "PGSSLCRL");
    }

    [Fact]
    public async Task Require_checks_the_certificate_wherever_a_root_is_given()
    {
        await TurnOnTlsAsync();
        _scratch.Write("home/.postgresql/root.crt", File.ReadAllText(_scratch["other.ca"]));
        using var root = X509CertificateLoader.LoadCertificateFromFile(_scratch["server.ca"]);

        (await FsckAsync("?sslmode=require")).Succeeded();
        (await FsckAsync($"?sslmode=require&sslrootcert={_scratch["server.ca"]}")).Succeeded();
        (await FsckAsync($"?sslmode=verify-ca&sslrootcert={_scratch.Write("root.p12", root.Export(X509ContentType.Pkcs12))}")).Succeeded();
        (await FsckAsync($"?sslmode=verify-full&sslrootcert={_scratch["server.ca"]}")).Succeeded();
        (await FsckAsync($"?sslmode=require&sslrootcert={_scratch["other.ca"]}")).FailedWith(2, "certificate");
        (await FsckAsync("?sslmode=require", ("PGSSLROOTCERT", _scratch["other.ca"]))).FailedWith(2, "certificate");
        (await FsckAsync("?sslmode=require", ("HOME", _scratch["home"]))).FailedWith(2, "certificate");
        (await FsckAsync($"?sslmode=require&sslrootcert={_scratch["absent"]}")).FailedWith(2, "sslrootcert");
        (await FsckAsync($"?sslmode=require&sslrootcert={_scratch["server.key"]}")).FailedWith(2, "sslrootcert");
        (await FsckAsync("?sslrootcert=system")).FailedWith(2, "certificate");
    }

    [Fact]
    public async Task A_key_that_does_not_match_is_a_clear_failure_of_the_store_until_the_rotation_is_done()
    {
        await TurnOnTlsAsync();
        string query = $"?sslmode=require&sslcert={_scratch["bwmms.crt"]}&sslkey={_scratch["bwmms.key"]}";
        using var store = StoreUrl.Open(Url + query, create: false);
        await Stores.EventuallyAsync(store.ReadRosterAsync);

        File.Copy(_scratch["other.key"], _scratch["bwmms.key"], overwrite: true);
        await _server.RestartAsync();

        await Stores.RefusesAsync(store.ReadRosterAsync, "sslkey");
        (await FsckAsync(query)).FailedWith(2, "sslkey");
        _scratch.Write("bwmms.key", "-----BEGIN PRIVATE KEY-----\nhalf writ");
        (await FsckAsync(query)).FailedWith(2, "sslkey");
        Issue("bwmms");
        await Stores.EventuallyAsync(store.ReadRosterAsync);
    }

    public ValueTask DisposeAsync()
    {
        _server?.Dispose();
        _scratch.Dispose();
        return default;
    }

    private Task<Outcome> FsckAsync(string query, params (string Name, string Value)[] environment) =>
        Tool.RunAsync(environment.ToDictionary(), "fsck", "--store", Url + query);

    private async Task TurnOnTlsAsync()
    {
        (await Programs.RunAsync(_scratch.Root, "install", "-m", "600", "server.crt", "server.key", _server.Data)).Succeeded();
        await PostgresServer.HandOverAsync(Path.Join(_server.Data, "server.crt"));
        await PostgresServer.HandOverAsync(Path.Join(_server.Data, "server.key"));
        await _server.SetAsync("ssl", "on");
    }

    private void Issue(string name)
    {
        var (root, certificate, key) = Certificates.Issue(name, IPAddress.Loopback);
        _scratch.Write(name + ".ca", root);
        _scratch.Write(name + ".crt", certificate);
        _scratch.Write(name + ".key", key);
    }
}
