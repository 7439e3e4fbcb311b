using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using Bwmms.Transport;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Routing;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

namespace Bwmms.Cli;

/// <summary>What <c>--http</c> serves: metrics and health. Where a command adds routes, all but health is for operators only.</summary>
internal sealed class HttpEndpoint : IAsyncDisposable
{
    private const int MaxConnections = 256;
    private const int MaxBodyBytes = 64 << 10;

    private static readonly TimeSpan ReadTimeout = TimeSpan.FromSeconds(2);

    private readonly Func<Task<Vitals>> _read;
    private readonly WebApplication _app;
    private Vitals _latest;

    private HttpEndpoint(ListenSettings listening, Func<Task<Vitals>> read, Vitals first)
    {
        (_read, _latest) = (read, first);
        var builder = WebApplication.CreateEmptyBuilder(new WebApplicationOptions());
        builder.Services.AddRoutingCore().AddSingleton<IHostLifetime, NoSignals>();
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel =>
        {
            (kestrel.Limits.MaxConcurrentConnections, kestrel.Limits.MaxRequestBodySize, kestrel.AddServerHeader) =
                (MaxConnections, MaxBodyBytes, false);
            kestrel.Listen(TcpNetwork.Resolve(listening.Http!), listener =>
            {
                if (listening.Tls?.Certificate is { } certificate)
                {
                    var tls = new SslServerAuthenticationOptions { ServerCertificateContext = certificate };
                    listener.UseHttps(new Microsoft.AspNetCore.Server.Kestrel.Https.TlsHandshakeCallbackOptions { OnConnection = _ => new(tls) });
                }
            });
        });
        _app = builder.Build();
    }

    public string Url => _app.Urls.First();

    /// <summary>Null without <c>--http</c>.</summary>
    public static async Task<HttpEndpoint?> StartAsync(
        ListenSettings listening, Func<Task<Vitals>> read, Action<IEndpointRouteBuilder>? addRoutes = null)
    {
        if (listening.Http is null)
        {
            return null;
        }

        var endpoint = new HttpEndpoint(listening, read, await read());
        if (addRoutes is not null && listening.Access.IsRequired)
        {
            endpoint._app.Use((context, next) => Refuse(context, listening.Access)?.ExecuteAsync(context) ?? next(context));
        }

        endpoint.Map();
        addRoutes?.Invoke(endpoint._app);
        try
        {
            await endpoint._app.StartAsync();
            return endpoint;
        }
        catch (Exception error) when (error is IOException or SocketException)
        {
            await endpoint.DisposeAsync();
            throw new IOException($"cannot listen on {listening.Http}: {error.GetBaseException().Message}", error);
        }
    }

    public ValueTask DisposeAsync() => _app.DisposeAsync();

    private static IResult? Refuse(HttpContext context, Access access)
    {
        if (context.Request.Path.Value is "/healthz" or "/readyz")
        {
            return null;
        }

        if (!context.Request.IsHttps && !(context.Connection.RemoteIpAddress is { } peer && IPAddress.IsLoopback(peer)))
        {
            return EdgeRoutes.Problem(StatusCodes.Status403Forbidden, "beyond loopback this needs TLS, or the token could be read on its way");
        }

        var role = $"{context.Request.Headers.Authorization}".Split(' ', 2) is [var scheme, var token]
            && scheme.Equals("Bearer", StringComparison.OrdinalIgnoreCase) ? access.Judge(token.Trim()) : Role.None;
        context.Response.Headers.WWWAuthenticate = role == Role.None ? "Bearer" : null;
        return role >= Role.Operator ? null
            : EdgeRoutes.Problem(
                role == Role.None ? StatusCodes.Status401Unauthorized : StatusCodes.Status403Forbidden, "this needs the operator token");
    }

    private void Map()
    {
        _app.Use(async (context, next) =>
        {
            try
            {
                _latest = await _read().WaitAsync(ReadTimeout);
            }
            catch (TimeoutException)
            {
                await Answer("stuck").ExecuteAsync(context);
                return;
            }

            await next(context);
        });
        _app.MapGet("/metrics", () => Results.Text(PrometheusText.Of(_latest), PrometheusText.ContentType));
        _app.MapGet("/healthz", () => Answer(null));
        _app.MapGet("/readyz", () => Answer(_latest.Unready));

        static IResult Answer(string? trouble) => Results.Text($"{trouble ?? "ok"}\n", statusCode: trouble is null ? 200 : 503);
    }

    /// <summary>The command, not the web host, decides what a signal means.</summary>
    private sealed class NoSignals : IHostLifetime
    {
        public Task WaitForStartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

        public Task StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;
    }
}
