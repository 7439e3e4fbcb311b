using Bwmms.Edge;
using Bwmms.Protocol;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Routing;

namespace Bwmms.Cli;

/// <summary>The body of every answer that is not 200.</summary>
internal sealed record HttpProblem(string Error);

/// <summary>An edge's REST routes.</summary>
internal sealed class EdgeRoutes(EdgeServer edge)
{
    public const string CachePrefix = "/cache";

    public static IReadOnlyDictionary<CacheAction, HttpMethod> Methods { get; } = new Dictionary<CacheAction, HttpMethod>
    {
        [CacheAction.Add] = HttpMethod.Put,
        [CacheAction.Query] = HttpMethod.Get,
        [CacheAction.Sync] = HttpMethod.Post,
        [CacheAction.Delete] = HttpMethod.Delete,
    };

    public void Map(IEndpointRouteBuilder routes)
    {
        foreach (var (action, method) in Methods)
        {
            routes.MapMethods(CachePrefix + "/{**path}", [method.Method], (HttpRequest request) => ObeyAsync(action, request));
        }

        routes.MapGet("/cluster", async () => Results.Json(await edge.Node.ReadAsync(() => SiteView.Of(edge))));
        routes.MapDelete("/cluster/{address}", (string address) => ForgetAsync(address));
        routes.MapGet("/storage", async () => Results.Json(await edge.Node.ReadAsync(ViewStorage)));
    }

    public static IResult Problem(int status, string error) => Results.Json(new HttpProblem(error), statusCode: status);

    private async Task<IResult> ObeyAsync(CacheAction action, HttpRequest request)
    {
        string path = $"/{request.RouteValues["path"]}";
        var (isTtl, ttl) = Flags.ParseTtl($"{request.Query["ttl"]}");
        if (request.Query.ContainsKey("ttl") && (!isTtl || action != CacheAction.Add || edge.Options.Ttl is null))
        {
            return Problem(
                StatusCodes.Status400BadRequest,
                isTtl ? "a ttl is for adding to a close-to-open edge" : "ttl: expected a time from 100ms to 1440m, such as 60s");
        }

        var (report, errno) = await await edge.Node.ReadAsync(() =>
            edge.Orders.RunAsync(action, path, isTtl ? ttl : null, request.HttpContext.RequestAborted));
        int status = errno switch
        {
            Errno.Ok => report!.Failed == 0 ? StatusCodes.Status200OK : StatusCodes.Status409Conflict,
            Errno.ENOENT or Errno.ENOTDIR => StatusCodes.Status404NotFound,
            Errno.ETIMEDOUT or Errno.EIO => StatusCodes.Status502BadGateway,
            _ => StatusCodes.Status400BadRequest,
        };
        return report is null ? Problem(status, $"{path}: {errno.Describe()} ({errno})") : Results.Json(report, statusCode: status);
    }

    private async Task<IResult> ForgetAsync(string address) => await await edge.Node.ReadAsync(() => edge.Writes.ForgetAsync(address))
        ? Results.Json(await edge.Node.ReadAsync(() => SiteView.Of(edge)))
        : Problem(StatusCodes.Status404NotFound, $"{address} is not an edge of this site that has stopped answering");

    private object ViewStorage()
    {
        var status = new EdgeStatus(edge);
        return new { status.Memory, status.Disk, status.DirtyBytes, status.FetchedBytes };
    }
}
