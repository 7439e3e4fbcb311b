using Bwmms.Protocol;

namespace Bwmms.Edge;

/// <summary>What the site's edges have answered about their writes.</summary>
/// <param name="Files">Lost and held writes, each with its edge's address.</param>
/// <param name="Silent">The edges that may hold writes and have not answered.</param>
/// <param name="Answered">The edges that have.</param>
internal sealed record SiteSurvey(List<(string Edge, UnstoredFile File)> Files, List<EdgeIdentity> Silent, List<EdgeIdentity> Answered)
{
    public List<string> SilentAddresses => [.. Silent.Select(edge => edge.Address).Distinct()];

    public string ExplainSilence(string address) => Answered.Exists(edge => edge.Address == address)
        ? $"an earlier edge at {address} may hold writes, and the one that is there now does not have its state folder"
        : $"the edge {address} may hold writes, and has not answered";
}

/// <summary>Finds out, for <c>cache sync</c>, which writes of the whole site are lost or still held.</summary>
internal sealed class SiteWrites(EdgeServer edge, KnownEdges known)
{
    public const int MaxFiles = 1000;

    public async ValueTask<Message> HearAsync(Farewell farewell)
    {
        await known.RemoveAsync(farewell.Edge);
        return new Done();
    }

    /// <summary>Tells the whole site that nobody need wait for this edge any more.</summary>
    public Task BidFarewellAsync() => AnnounceAsync(new Farewell(known.Self));

    /// <summary>For an edge that will never come back. Returns false unless it is one that the site is waiting for.</summary>
    public async Task<bool> ForgetAsync(string address)
    {
        var gone = (await SurveyAsync("/")).Silent.FindAll(silent => silent.Address == address);
        foreach (var silent in gone)
        {
            await AnnounceAsync(new Farewell(silent));
        }

        return gone.Count > 0;
    }

    public async ValueTask<Message> AnswerAsync(WritesQuery query)
    {
        await edge.Held.Losses.ForgetAsync(query.Reported.Select(loss => loss.Text));
        var held = edge.Cache.WriteBack.Files.Select(file => new UnstoredFile("", file.Key, file.Path, "its writes have not reached the servers"));
        long room = FrameCodec.MaxFrameBytes / 2;
        var files = edge.Held.Losses.Unreported.Concat(held).Where(file => MayBeWithin(file.Path, query.Path)).Take(MaxFiles)
            .TakeWhile(file => (room -= 3L * (file.Path.Length + file.Detail.Length)) > 0);
        return new WritesReport([.. files], [.. known.Others], known.Self.Id);
    }

    /// <summary>Asks every edge that any edge knows of. One of release 0.1.0 cannot tell, and counts as holding nothing.</summary>
    public async Task<SiteSurvey> SurveyAsync(string path)
    {
        var survey = new SiteSurvey([], [], []);
        HashSet<string> asked = [];
        HashSet<EdgeIdentity> expected = [];
        for (List<string> next = [.. edge.Peers.Ring.Addresses]; next.Count > 0 && asked.Count <= KnownEdges.Max;)
        {
            asked.UnionWith(next);
            foreach (var (address, call) in next.ConvertAll(address => (address, AskAsync(address, new WritesQuery(path, [])))))
            {
                var answer = await call;
                if ((answer is Failure { Code: FailureCode.Unsupported } ? new([], [], Id: 0) : answer as WritesReport) is { } report)
                {
                    survey.Files.AddRange(report.Files.Select(file => (address, file)));
                    survey.Answered.Add(new(report.Id, address));
                    expected.UnionWith(report.Peers);
                }
            }

            next = [.. expected.Where(IsSilent).Select(peer => peer.Address).Except(asked)];
        }

        survey.Silent.AddRange(expected.Where(IsSilent));
        return survey;

        bool IsSilent(EdgeIdentity peer) => !survey.Answered.Exists(peer.Names);
    }

    /// <summary>Tells each edge which of its losses an operator has now been given.</summary>
    public async Task MarkReportedAsync(string path, IEnumerable<(string Edge, UnstoredFile File)> losses)
    {
        foreach (var ofEdge in losses.GroupBy(loss => loss.Edge, loss => new WireText(loss.File.Loss)))
        {
            await AskAsync(ofEdge.Key, new WritesQuery(path, [.. ofEdge]));
        }
    }

    /// <summary>A file whose path is not known from the root may be anywhere.</summary>
    private static bool MayBeWithin(string path, string top) =>
        !path.StartsWith('/') || $"{path}/".StartsWith($"{top.TrimEnd('/')}/", StringComparison.Ordinal);

    private async Task AnnounceAsync(Farewell farewell)
    {
        var calls = edge.Peers.CallAll(farewell);
        await HearAsync(farewell);
        foreach (var call in calls)
        {
            await call;
        }
    }

    private Task<Message> AskAsync(string address, WritesQuery query) => address == edge.Address
        ? AnswerAsync(query).AsTask()
        : address == KnownEdges.Unknown.Address ? Task.FromResult<Message>(Failure.Unavailable("the list of edges is damaged"))
        : edge.Peers.CallAsync(address, query, edge.Node.In(edge.Options.Cache.FailoverTimeout * 2));
}
