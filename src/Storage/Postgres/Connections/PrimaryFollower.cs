namespace Bwmms.Storage;

/// <summary>Sends every statement to the PostgreSQL primary, and follows the primary through restarts and promotions.</summary>
/// <remarks>
/// 1. All statements go to one run of one server, for as long as it answers.
/// 2. A failed statement fails its caller, and starts a background search with <see cref="PrimaryFinder"/>.
/// 3. The search refuses a server that has another file system or an older timeline, or that lacks a commit which this process has
///    acknowledged. So the process never moves to a database that is behind one that it has used.
/// 4. If the search finds a new primary, all connections are replaced at once. Calls still running on the old ones fail.
/// </remarks>
internal sealed class PrimaryFollower : IDisposable
{
    private readonly PostgresSettings _settings;
    private readonly StoreOptions _options;
    private readonly Lock _gate = new();

    /// <summary>
    /// Promoted servers that were found to lack the latest commit. They are remembered, because a later probe could miss the gap:
    /// 1. A lagging standby is promoted. Its probe shows where the promotion ended, which is too early, so it is refused.
    /// 2. It writes more log, and restarts cleanly.
    /// 3. Its probe now shows only the end of its log, which is past the missing commit's position.
    /// </summary>
    private readonly HashSet<(PostgresAddress Address, long Timeline)> _forks = [];

    private volatile PostgresPrimary _primary;

    /// <summary>The latest commit that was acknowledged to a caller: the server run that made it, and a log position just before it.</summary>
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
                    // A commit has succeeded, so the right database is in use. Forget the forks: one may be rebuilt as a standby, and
                    // later be promoted to the same timeline number.
                    _latestCommit = (primary.Server, lsn);
                    _forks.Clear();
                }
            }

            return rows;
        }
        catch (StoreException error) when (!error.IsFull)
        {
            // The statement is not retried here: if the connection was lost, only the caller can find out whether its write happened.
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

    /// <summary>
    /// Starts a search for the primary, unless one is running. Returns the reasons for which the previous search refused servers.
    /// </summary>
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
            // A file that the settings name, such as a certificate, has disappeared since the probe.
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
            // Check again under the lock: the old primary may have acknowledged more commits during the search.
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
