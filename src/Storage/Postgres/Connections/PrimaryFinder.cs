namespace Bwmms.Storage;

/// <summary>Asks all of a URL's hosts at once, and picks the primary with the newest timeline that the caller does not refuse.</summary>
internal sealed class PrimaryFinder(PostgresSettings settings)
{
    /// <summary>
    /// Waits for every host, since a slow one may be the newest, unless one has a timeline after that of the primary in use.
    /// <paramref name="objection"/> gives the reason against a server, if there is one.
    /// </summary>
    public async Task<Finding> FindAsync(PostgresProbe? inUse, Func<PostgresProbe, string?> objection)
    {
        var asking = settings.Addresses.Select(address => AskAsync(address, objection)).ToList();
        await foreach (var answered in Task.WhenEach(asking).ConfigureAwait(false))
        {
            if ((await answered.ConfigureAwait(false)).Primary is { } promoted && promoted.Timeline > inUse?.Timeline)
            {
                return new Finding(promoted, [], []);
            }
        }

        var answers = await Task.WhenAll(asking).ConfigureAwait(false);
        var best = answers.Select(answer => answer.Primary).OfType<PostgresProbe>()
            .OrderByDescending(server => (server.Store is not null, server.Timeline, server.Address == inUse?.Address))
            .FirstOrDefault();
        return new Finding(best, [.. answers.SelectMany(answer => answer.Failures)], [.. answers.SelectMany(answer => answer.Refusals)]);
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
