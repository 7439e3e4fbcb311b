namespace Bwmms.Storage;

/// <summary>Asks all of a URL's hosts at once, and picks the primary with the newest timeline that the caller does not refuse.</summary>
internal sealed class PrimaryFinder(PostgresSettings settings)
{
    /// <summary>Between two questions to one host.</summary>
    public static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(250);

    /// <summary>
    /// Waits for every host, since a slow one may be the newest, unless one has a timeline after that of the primary in use.
    /// <paramref name="objection"/> gives the reason against a server, if there is one.
    /// </summary>
    public async Task<Finding> FindAsync(PostgresProbe? inUse, Func<PostgresProbe, string?> objection)
    {
        var asking = settings.Addresses.Select(address => AskAsync(address, objection)).ToList();
        var all = Task.WhenAll(asking);
        var promoted = new TaskCompletionSource<PostgresProbe>(TaskCreationOptions.RunContinuationsAsynchronously);
        foreach (var (address, answer) in inUse is null ? [] : settings.Addresses.Zip(asking))
        {
            _ = WatchForPromotionAsync(address, answer);
        }

        if (await Task.WhenAny(promoted.Task, all).ConfigureAwait(false) == promoted.Task)
        {
            return new Finding(await promoted.Task.ConfigureAwait(false), [], []);
        }

        var answers = await all.ConfigureAwait(false);
        var best = answers.Select(answer => answer.Primary).OfType<PostgresProbe>()
            .OrderByDescending(server => (server.Store is not null, server.Timeline, server.Address == inUse?.Address))
            .FirstOrDefault();
        return new Finding(best, [.. answers.SelectMany(answer => answer.Failures)], [.. answers.SelectMany(answer => answer.Refusals)]);

        // The host that keeps the search waiting is often the old primary, and its standby is promoted meanwhile.
        async Task WatchForPromotionAsync(PostgresAddress address, Task<Finding> answer)
        {
            for (; ; answer = AskAsync(address, objection))
            {
                if ((await answer.ConfigureAwait(false)).Primary is { } server && server.Timeline > inUse!.Timeline)
                {
                    promoted.TrySetResult(server);
                }

                if (await Task.WhenAny(all, promoted.Task, Task.Delay(Pause)).ConfigureAwait(false) == all || promoted.Task.IsCompleted)
                {
                    return;
                }
            }
        }
    }

    private async Task<Finding> AskAsync(PostgresAddress address, Func<PostgresProbe, string?> objection)
    {
        try
        {
            var server = await PostgresProbe.RunAsync(settings, address).ConfigureAwait(false);

            // The only host may be a standby: backups are taken from one, and servers wait there for its promotion.
            return server.IsStandby && (settings.Addresses.Count > 1 || objection(server) is not null)
                ? new Finding(null, [PostgresErrors.At(address, "it is a standby").Message], [])
                : objection(server) is { } reason ? new Finding(null, [], [PostgresErrors.At(address, reason).Message])
                : new Finding(server, [], []);
        }
        catch (StoreException error)
        {
            return new Finding(null, [error.Message], []);
        }
    }

    /// <summary><paramref name="Failures"/> are of hosts that gave no answer or are standbys, and <paramref name="Refusals"/> of primaries.</summary>
    public sealed record Finding(PostgresProbe? Primary, IReadOnlyList<string> Failures, IReadOnlyList<string> Refusals);
}
