using Bwmms.Storage;
using Npgsql;

namespace Bwmms.Tests;

public class PostgresSettingsTests
{
    [Theory]
    [InlineData("postgres://", "localhost:5432", null, null, null)]
    [InlineData("postgresql://u:p@a:1,b/d", "a:1 b:5432", "u", "p", "d")]
    [InlineData("postgres://a,b/d?port=7", "a:7 b:7", null, null, "d")]
    [InlineData("postgres://a:1/d?host=b&dbname=e&user=v", "b:1", "v", null, "e")]
    [InlineData("postgres://[::1]:1,[::2]/d", "[::1]:1 [::2]:5432", null, null, "d")]
    [InlineData("postgres:///d?host=::1&port=9", "[::1]:9", null, null, "d")]
    [InlineData("postgres://%2Frun%2Fpg:6/d", "/run/pg:6", null, null, "d")]
    [InlineData("postgres:///d?host=/run/a:1,/run/b:2&port=3", "/run/a:1 /run/b:2", null, null, "d")]
    [InlineData("postgres://u:a?b=c@h/d?port=3", "h:3", "u", "a?b=c", "d")]
    [InlineData("postgres://u:a?b@h?dbname=d", "h:5432", "u", "a?b", "d")]
    [InlineData("postgres://u:a%40b%2F+@h/d", "h:5432", "u", "a@b/+", "d")]
    [InlineData("postgres://u:a@b@h/d", "h:5432", "u", "a@b", "d")]
    [InlineData("postgres://u:12/b@h/d", "h:5432", "u", "12/b", "d")]
    [InlineData("postgres://u:a/b@h", "h:5432", "u", "a/b", null)]
    [InlineData("postgres://u@h:1/d@e", "h:1", "u", null, "d@e")]
    [InlineData("postgres://h?user=u@site", "h:5432", "u@site", null, null)]
    [InlineData("postgres://h/d?password=a;b'c%26d=e&target_session_attrs=any", "h:5432", null, "a;b'c&d=e", "d")]
    public void A_url_is_read_as_by_libpq_and_by_release_0_1_0(string url, string addresses, string? user, string? password, string? database)
    {
        var settings = new PostgresSettings(url, environment: _ => null);
        var login = new NpgsqlConnectionStringBuilder(settings.SourceFor(settings.Addresses[0]).ConnectionString);

        Assert.Equal((addresses, user, password, database), (string.Join(' ', settings.Addresses), login.Username, login.Password, login.Database));
    }

    [Theory]
    [InlineData("postgres://a,b,c/d?port=1,2", "port in the store URL: expected one port, or one for each host")]
    [InlineData("postgres://me:hunter2/d", "port in the store URL: expected a port")]
    [InlineData("postgres://h:0/d", "expected a port")]
    [InlineData("postgres://h:65536/d", "expected a port")]
    [InlineData("postgres://a,b/d?hostaddr=127.0.0.1", "expected one address for each host")]
    [InlineData("postgres://h/d?connect_timeout=hunter2", "connect_timeout in the store URL: expected seconds")]
    [InlineData("postgres://h/d?sslrootcert=system&sslmode=require", "needs verify-full")]
    [InlineData("postgres://h/d?require_auth=hunter2", "require_auth in the store URL: expected")]
    [InlineData("postgres://h/d?service=hunter2", "is in none of these files")]
    [InlineData("postgres://h/d?hunter2", "unknown parameter")]
    public async Task A_bad_value_is_named_by_its_place_and_never_shown(string url, string cause)
    {
        var outcome = await Tool.RunAsync("fsck", "--store", url);

        outcome.FailedWith(2, cause);
        Assert.DoesNotContain("hunter2", outcome.Error);
    }

    [Theory]
    [InlineData("[s]\nport=1\nhunter2", "line 3: expected name=value")]
    [InlineData("[other]\nwhatever\n[s]\n\nhunter2=1", "line 5 has an unknown parameter")]
    [InlineData("\uFEFF[s]\r\n  port = hunter2\r\n", "line 2: expected a port")]
    [InlineData("[s]\nservice=t", "line 2: a service cannot name another")]
    [InlineData("[st]\nport=1", "is in none of these files")]
    [InlineData(null, "cannot read the PostgreSQL service file")]
    public async Task A_fault_in_a_service_file_is_named_by_its_line(string? text, string cause)
    {
        using var scratch = new Scratch();
        string file = text is null ? scratch["absent"] : scratch.Write("services", text);

        var outcome = await Tool.RunAsync(
            new Dictionary<string, string> { ["PGSERVICE"] = "s", ["PGSERVICEFILE"] = file }, "fsck", "--store", "postgres://");

        outcome.FailedWith(2, cause);
        Assert.Contains(file, outcome.Error);
        Assert.DoesNotContain("hunter2", outcome.Error);
    }
}
