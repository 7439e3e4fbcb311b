using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>What the site's edges have answered about their writes.</summary>
/// <param name="Files">Lost and held writes, each with its edge.</param>
/// <param name="Silent">The edges that may hold writes and have not answered.</param>
internal sealed record SiteSurvey(List<(string Edge, UnstoredFile File)> Files, List<string> Silent);

/// <summary>Finds out, for <c>cache sync</c>, which writes of the whole site are lost or still held.</summary>
/// <remarks>
/// The ring is no guide to that, since it drops an edge that has died with writes in its log. So each edge keeps, on its disk, every edge that
/// it has seen alive, until a <see cref="Farewell"/> says that this edge holds nothing.
/// </remarks>
internal sealed class SiteWrites
{
    public const int MaxFiles = 1000;

    private const string Name = $"{HeldFiles.Folder}/peers";
    private const int MaxPeers = 4 * Membership.MaxEdges;

    /// <summary>Stands for the edges that a damaged list has lost. It is silent until an operator forgets it.</summary>
    private const string Unknown = "unknown";

    private readonly EdgeServer _edge;
    private readonly HeldFiles _files;
    private readonly SortedSet<string> _peers;

    /// <exception cref="IOException">The state cannot be read.</exception>
    public SiteWrites(EdgeServer edge, HeldFiles files)
    {
        (_edge, _files) = (edge, files);
        var (saved, isDamaged) = files.Named(Name).Any() ? files.Read<WireText>(Name) : ([], false);
        _peers = new(saved.Select(peer => peer.Text).Except(edge.Held.Runs.Addresses).Concat(isDamaged ? [Unknown] : []), StringComparer.Ordinal);
    }

    public void OnAlive(string address) => _ = _peers.Count < MaxPeers && _peers.Add(address) ? SaveAsync() : null;

    /// <summary>Another edge has answered at this address. If this edge once had the address, it can no longer answer for it.</summary>
    public void OnAnswer(string address)
    {
        if (_edge.Held.Runs.Disown(address))
        {
            OnAlive(address);
        }
    }

    public async ValueTask<Message> HearAsync(Farewell farewell)
    {
        await (_peers.Remove(farewell.Address) ? SaveAsync() : Task.CompletedTask);
        return new Done();
    }

    /// <summary>Tells the whole site that nobody need wait for an edge any more.</summary>
    public async Task BidFarewellAsync(string address)
    {
        var calls = _edge.Peers.CallAll(new Farewell(address), _edge.Node.In(_edge.Options.Cache.FailoverTimeout));
        await HearAsync(new Farewell(address));
        foreach (var call in calls)
        {
            await call;
        }
    }

    /// <summary>For an edge that will never come back. Returns false unless it is one that the site is waiting for.</summary>
    public async Task<bool> ForgetAsync(string address)
    {
        bool isSilent = (await SurveyAsync("/")).Silent.Contains(address);
        await (isSilent ? BidFarewellAsync(address) : Task.CompletedTask);
        return isSilent;
    }

    public async ValueTask<Message> AnswerAsync(WritesQuery query)
    {
        await _edge.Held.Losses.ForgetAsync(query.Reported.Select(loss => loss.Text));
        var held = _edge.Cache.WriteBack.Files.Select(file => new UnstoredFile("", file.Key, file.Path, "its writes have not reached the servers"));
        long room = FrameCodec.MaxFrameBytes / 2;
        var files = _edge.Held.Losses.Unreported.Concat(held).Where(file => MayBeWithin(file.Path, query.Path)).Take(MaxFiles)
            .TakeWhile(file => (room -= 3L * (file.Path.Length + file.Detail.Length)) > 0);
        return new WritesReport([.. files], Texts(_peers), Texts(_edge.Held.Runs.Addresses));
    }

    /// <summary>Asks every edge that any edge knows of. One of release 0.1.0 cannot tell, and counts as holding nothing.</summary>
    public async Task<SiteSurvey> SurveyAsync(string path)
    {
        var survey = new SiteSurvey([], []);
        HashSet<string> asked = [], answeredFor = [];
        for (List<string> next = [_edge.Address]; next.Count > 0 && asked.Count <= MaxPeers;)
        {
            asked.UnionWith(next);
            var calls = next.ConvertAll(address => (Address: address, Answer: AskAsync(address, new WritesQuery(path, []))));
            next = [];
            foreach (var (address, call) in calls)
            {
                var answer = await call;
                survey.Silent.AddRange(answer is WritesReport or Failure { Code: FailureCode.Unsupported } ? [] : [address]);
                if (answer is WritesReport report)
                {
                    survey.Files.AddRange(report.Files.Select(file => (address, file)));
                    answeredFor.UnionWith(report.Own.Select(own => own.Text));
                    next = [.. next.Union(report.Peers.Select(peer => peer.Text)).Except(asked)];
                }
            }
        }

        survey.Silent.RemoveAll(answeredFor.Contains);
        return survey;
    }

    /// <summary>Tells each edge which of its losses an operator has now been given.</summary>
    public async Task MarkReportedAsync(string path, IEnumerable<(string Edge, UnstoredFile File)> losses)
    {
        foreach (var ofEdge in losses.GroupBy(loss => loss.Edge, loss => loss.File.Loss))
        {
            await AskAsync(ofEdge.Key, new WritesQuery(path, Texts(ofEdge)));
        }
    }

    /// <summary>A file whose path is not known from the root may be anywhere.</summary>
    private static bool MayBeWithin(string path, string top) =>
        !path.StartsWith('/') || $"{path}/".StartsWith($"{top.TrimEnd('/')}/", StringComparison.Ordinal);

    private static List<WireText> Texts(IEnumerable<string> texts) => [.. texts.Select(text => new WireText(text))];

    private Task<Message> AskAsync(string address, WritesQuery query) => address == _edge.Address
        ? AnswerAsync(query).AsTask()
        : address == Unknown ? Task.FromResult<Message>(Failure.Unavailable("the list of edges is damaged"))
        : _edge.Peers.CallAsync(address, query, _edge.Node.In(_edge.Options.Cache.FailoverTimeout * 2));

    private Task<string?> SaveAsync() => _files.State.ApplyAsync(new ReplaceFile(Name, HeldFiles.Encode(Texts(_peers))));
}
