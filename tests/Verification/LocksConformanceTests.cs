using Bwmms.Protocol;
using Bwmms.Verification;

namespace Bwmms.Tests;

/// <summary>A script is events of the holders a and b, as <c>a GrantSent X</c>.</summary>
public class LocksConformanceTests
{
    private const string AHasS = "a RequestSent S; a GrantSent S; a GrantTaken S";
    private const string AHasX = "a RequestSent X; a GrantSent X; a GrantTaken X";
    private const string BGetsX = "b RequestSent X; b GrantSent X";

    [Theory]
    [InlineData($"{AHasS}; a RevokeSent; a ReleaseSent; a ReleaseHeard; {BGetsX}")]
    [InlineData($"{AHasS}; a LeaseLapsed; {BGetsX}")]
    [InlineData($"{AHasS}; a RequestSent X; a ReleaseSent; a GrantSent X; a OldReleaseHeard; a GrantTaken X")]
    [InlineData($"{AHasX}; a WriteBackSent; a LeaseLapsed; a WriteBackStored; a IsNotWriter; {BGetsX}")]
    [InlineData($"{AHasX}; a RevokeSent SX; a LastWriteBackSent; a LastWriteBackStored; a IsNotWriter; a ReleaseSent SX")]
    public void A_right_sequence_passes(string script)
    {
        var (counts, violation) = Play(script);
        Assert.Equal((null, 1, 0), (violation, counts.Sequences, counts.LeftBounds.Count));
    }

    [Theory]
    [InlineData($"{AHasS}; {BGetsX}", "host.grant.b.X is not enabled")]
    [InlineData($"{AHasS}; a RevokeSent; a ReleaseSent; {BGetsX}", "host.grant.b.X is not enabled")]
    [InlineData($"{AHasX}; a LeaseLapsed; {BGetsX}", "host.grant.b.X is not enabled")]
    [InlineData($"{AHasS}; a LeaseLapsed; {BGetsX}; a LeaseRenewed", "a.renew is not enabled")]
    [InlineData($"{AHasS}; a GrantSentByFormerHost", "host.expire.a is not enabled")]
    [InlineData($"{AHasX}; a IsNotWriter", "host.clear_writer.a is not enabled")]
    [InlineData($"{AHasX}; a LeaseLapsed; a IsNotWriter; a WriteBackStored", "store.take_write_back.a is not enabled")]
    [InlineData($"{AHasX}; a ReleaseSent; a WriteBackSent", "a.write is not enabled")]
    [InlineData($"{AHasX}; a LastWriteBackSent; a WriteBackSent", "a.write is not enabled")]
    [InlineData($"{AHasX}; a RedirectedRequestSent S", "a.request.S is not enabled")]
    [InlineData("a OfferSent X; a GrantTaken X; a RequestSent S", "a.request.S is not enabled")]
    [InlineData("a GrantSent S", "host.grant.a.S is not enabled")]
    public void A_wrong_sequence_is_refused(string script, string expected) => Assert.Contains(expected, Play(script).Violation);

    [Theory]
    [InlineData($"{AHasX}; a RevokeSent; a ReleaseSent SX; a ReleaseSent S; a ReleaseSent", "a third release in flight")]
    [InlineData($"{AHasX}; a LeaseLapsed; a RequestSent S", "a request for a lock that is held under a lapsed lease")]
    [InlineData("a OfferSent X; a GrantTaken X; a RedirectedRequestSent S", "a request that crosses an offer")]
    public void A_sequence_that_goes_beyond_the_net_is_counted(string script, string bound)
    {
        var (counts, violation) = Play(script);
        Assert.Equal((null, new(bound, 1)), (violation, Assert.Single(counts.LeftBounds)));
    }

    [Fact]
    public void A_running_host_that_forgets_a_lock_is_caught()
    {
        NetConformance? conformance = null;
        Scenario.Run(Scenario.Shape(servers: 1), ForgetReader, seeds: 1, watch: cluster => conformance = new NetConformance(cluster));
        Assert.Contains("host.grant.b.X is not enabled", conformance!.Check().Violation);

        static void ForgetReader(Scenario s)
        {
            var (file, number) = (s.Make(0, "/f"), 0UL);
            s.Network.Sending += delivery => number = delivery.Message is LockGrant grant && grant.Key == file ? grant.Number : number;
            s.Read(s.Caching(), file);
            s[0].Node.Strand.Post(() => s[0].Locks.Table.Lower(s[0].Locks.Table.Find(file, number)!, LockMode.None));
            s.Write(s.Caching(), file, "new");
        }
    }

    private static (NetCounts Counts, string? Violation) Play(string script)
    {
        var log = LocksPlayer.NewLog(() => TimeSpan.Zero);
        log.Follow(InodeKey.Root, "a", "b");
        foreach (string[] words in script.Split("; ").Select(line => line.Split(' ')))
        {
            log.Add(words[0], new(Enum.Parse<LockEventKind>(words[1]), Enum.Parse<LockMode>(words.ElementAtOrDefault(2) ?? "None")));
        }

        return log.Check();
    }
}
