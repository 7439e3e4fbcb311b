namespace Bwmms.Storage;

/// <summary>
/// Sends every statement to the primary, and follows it through restarts and promotions. It stays with one server for as long as
/// that answers. After a failure it looks again in the background, and never goes to a database that is behind one that it has used.
/// </summary>
internal sealed class PrimaryFollower : IDisposable
{
    private readonly PostgresSettings _settings;
    private readonly StoreOptions _options;
    private readonly Lock _gate = new();

    /// <summary>Promoted servers that lack the latest commit. A restart makes one forget where it was promoted, so it is remembered here.</summary>
    private readonly HashSet<(PostgresAddress Address, long Timeline)> _forks = [];

    private volatile PostgresPrimary _primary;

    /// <summary>The latest commit that was reported to a caller: the run of the server that made it, and a position that it is past.</summary>
    private (PostgresProbe? Server, long Lsn) _latestCommit;

    private IReadOnlyList<string> _refusals = [];
    private bool _isSearching;
    private bool _isDisposed;

    public PrimaryFollower(PostgresSettings settings, PostgresProbe first, StoreOptions options)
    {
        (_settings, _options, _primary) = (settings, options, new PostgresPrimary(settings, first));
        WarnOfRisks(first);
    }

    public PostgresProbe Server => _primary.Server;

    public async ValueTask<IReadOnlyList<T>> RunAsync<T>(Lane lane, PostgresStatement<T> statement)
    {
        var primary = _primary;
        try
        {
            if (statement.Kind != StatementKind.Write && _options.IsReadOnly)
            {
                statement = statement with { Kind = StatementKind.PlainRead };
            }
            else if (statement.Kind != StatementKind.Write)
            {
                await primary.ProveAsync(lane).ConfigureAwait(false);
            }

            var (rows, lsn) = await primary.RunAsync(lane, statement).ConfigureAwait(false);
            lock (_gate)
            {
                if (primary != _primary)
                {
                    throw primary.Replaced();
                }

                if (lsn > _latestCommit.Lsn)
                {
                    // The right database is back. A fork may now be rebuilt as a standby, and promoted to the same timeline again.
                    _latestCommit = (primary.Server, lsn);
                    _forks.Clear();
                }
            }

            return rows;
        }
        catch (StoreException error) when (!error.IsFull)
        {
            // If the connection was lost, only the caller can find out whether a write happened.
            throw new StoreException(string.Join("; ", [error.Message, .. SearchAfterFailureOf(primary)]), error);
        }
    }

    public void Dispose()
    {
        lock (_gate)
        {
            _isDisposed = true;
        }

        _primary.Dispose();
    }

    /// <summary>Returns why the last search refused the primaries that it found.</summary>
    private IReadOnlyList<string> SearchAfterFailureOf(PostgresPrimary failed)
    {
        lock (_gate)
        {
            if (failed == _primary && !_isSearching && !_isDisposed)
            {
                _isSearching = true;
                _ = Task.Run(SearchAsync);
            }

            return _refusals;
        }
    }

    private async Task SearchAsync()
    {
        try
        {
            var found = await new PrimaryFinder(_settings).FindAsync(Server, ObjectionTo).ConfigureAwait(false);
            foreach (string refusal in found.Refusals.Except(_refusals))
            {
                _options.Warn(refusal);
            }

            _refusals = found.Refusals;
            if (found.Primary is { } server
                && !(server.IsSameRunAs(Server) && (server.Address, server.IsPooled) == (Server.Address, Server.IsPooled)))
            {
                SwitchTo(server);
            }
        }
        catch (StoreException error)
        {
            // A file that the settings name has gone since the probe.
            _refusals = [error.Message];
        }
        finally
        {
            await Task.Delay(PrimaryFinder.Pause).ConfigureAwait(false);
            lock (_gate)
            {
                _isSearching = false;
            }
        }
    }

    private void SwitchTo(PostgresProbe server)
    {
        PostgresPrimary next = new(_settings, server), unused = next;
        lock (_gate)
        {
            // The old one may have committed more while the search went on.
            if (!_isDisposed && ObjectionTo(server) is null)
            {
                (unused, _primary) = (_primary, next);
            }
        }

        unused.Dispose();
        if (unused != next)
        {
            _options.Warn($"PostgreSQL has restarted, moved or failed over; now using {server.Address}, on timeline {server.Timeline}");
            WarnOfRisks(server);
        }
    }

    private string? ObjectionTo(PostgresProbe server)
    {
        const string Remedy = "to use it all the same, stop every bwmms process and start them again";
        lock (_gate)
        {
            return server.Store != Server.Store ? $"refused, as it has another file system, another format or none; {Remedy}"
                : server.Timeline < Server.Timeline
                    ? $"refused, as its timeline {server.Timeline} is behind timeline {Server.Timeline}, which has been in use"
                : LacksLatestCommit(server) ? $"refused, as it is behind: it lacks a commit that was acknowledged; {Remedy}"
                : null;
        }
    }

    private bool LacksLatestCommit(PostgresProbe server)
    {
        bool lacks = _latestCommit.Server is { } writer && !server.IsSameRunAs(writer) && server.InheritedLsn <= _latestCommit.Lsn;
        if (lacks && server.Timeline > Server.Timeline)
        {
            _forks.Add((server.Address, server.Timeline));
        }

        return lacks || _forks.Contains((server.Address, server.Timeline));
    }

    private void WarnOfRisks(PostgresProbe server)
    {
        if (!_options.IsReadOnly && !server.SyncsToDisk)
        {
            _options.Warn($"PostgreSQL at {server.Address} has fsync off, so a crash of its machine may lose or damage the file system");
        }

        if (!_options.IsReadOnly && !server.WaitsForStandby && _settings.Addresses.Count > 1)
        {
            _options.Warn($"PostgreSQL at {server.Address} has no synchronous_standby_names, so a failover from it may lose acknowledged changes");
        }
    }
}
