using System.Globalization;
using System.Text.Json;

namespace Bwmms.Tests;

/// <summary>A balancer, server or edge of a <see cref="Deployment"/>, as an operator sees it.</summary>
internal sealed record Daemon(string[] Args, ServerProcess Process, string Url)
{
    private static readonly HttpClient Http = new(new SocketsHttpHandler { UseProxy = false }) { Timeout = Eventually.Timeout };

    public string Address => Process.Address;

    public async Task<HttpResponseMessage> SendAsync(string method, string route, string role = "operator")
    {
        using var request = new HttpRequestMessage(new HttpMethod(method), Url + route);
        request.Headers.Authorization = new("Bearer", Deployment.Token(role));
        return await Http.SendAsync(request);
    }

    public async Task<string> GetAsync(string route)
    {
        using var response = await SendAsync("GET", route);
        return await response.EnsureSuccessStatusCode().Content.ReadAsStringAsync();
    }

    public async Task<JsonElement> JsonAsync(string route) => JsonDocument.Parse(await GetAsync(route)).RootElement;

    public async Task<double> MetricAsync(string name) => double.Parse(
        (await GetAsync("/metrics")).Split('\n').Single(line => line.Split('{', ' ')[0] == name).Split(' ')[1], CultureInfo.InvariantCulture);

    public Task UntilReadyAsync() => Eventually.HoldsAsync(async () =>
    {
        using var response = await SendAsync("GET", "/readyz");
        return response.IsSuccessStatusCode;
    });

    public async Task StopAsync()
    {
        Process.Signal("TERM");
        Assert.True(await Process.ExitAsync() == 0, await Process.Log);
    }
}
