namespace Bwmms.Storage;

/// <summary>Probes all of a URL's hosts at once, and picks the primary with the newest timeline among those that the caller accepts.</summary>
internal sealed class PrimaryFinder(PostgresSettings settings)
{
    /// <summary>The time between two probes of one host.</summary>
    public static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(250);

    /// <summary>
    /// Waits for every host, since a slow host may have the newest timeline. It returns early only if a host has been promoted past
    /// <paramref name="inUse"/>. <paramref name="objection"/> gives the reason to refuse a server, or null to accept it.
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

        // The host that keeps the search waiting is often the failed primary, and its standby may be promoted during that wait. So keep
        // probing.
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

            // A standby is accepted if it is the only host: backups are taken from a standby, and servers wait there for its promotion.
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

    /// <summary>
    /// <paramref name="Failures"/> describe the hosts that did not answer or are standbys, and <paramref name="Refusals"/> the primaries
    /// that the caller refused.
    /// </summary>
    public sealed record Finding(PostgresProbe? Primary, IReadOnlyList<string> Failures, IReadOnlyList<string> Refusals);
}
