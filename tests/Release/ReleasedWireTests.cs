using System.Text.RegularExpressions;

namespace Bwmms.Tests;

public class ReleasedWireTests
{
    /// <summary>
    /// The golden file has the names that the code had at the release. Names are not on the wire, so when a message, a field
    /// or an enum value is renamed or moved, add a pattern and its replacement here.
    /// </summary>
    private static readonly (string Pattern, string Replacement)[] Renames =
    [
        (@"^Message\.Front\b", "Message.EndpointKind"),
        (@"(?<=Rumours\[\d\]\.)Beat\b", "Heartbeat"),
        (@"\bFile\.Beat\b", "File.ClaimStamp"),
        (@"\bMark\b", "WriteVerifier"),
        (@"^Message=Vouch\b", "Message=DurableAck"),
        (@"Action=Doubt$", "Action=Invalidate"),
        (@"Operation=Tend$", "Operation=RenewClaims"),
    ];

    /// <summary>The message types of 0.1.0, from the tables of its manual. Every later release has them too.</summary>
    private static readonly int[] FirstTypes =
        [1, 2, 3, 4, 5, 6, 16, 17, 18, 19, 32, 33, 34, 35, 36, 37, 48, 49, 50, 51, 52, 53, 54, 55, 56, 64, 65, 66, 67, 80, 81, 82, 83];

    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public void Every_released_message_type_has_golden_bytes(string release)
    {
        var golden = Golden.Load(release, "wire.txt");
        Assert.Empty(FirstTypes.Except(golden.Subjects.Select(sample => Split(BytesOf(golden, sample)).Type)));
    }

    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public void Released_bytes_decode_to_the_same_values(string release)
    {
        var (golden, expected, decoded) = (Golden.Load(release, "wire.txt"), new Facts(), new Facts());
        foreach (string sample in golden.Subjects)
        {
            expected.Add(sample, golden[sample].Where(fact => !fact.StartsWith("bytes=", StringComparison.Ordinal)).Select(Renamed));
        }

        Assert.All(golden.Subjects, sample => decoded.Add(sample, WireFacts.Of(WireFacts.Decode(BytesOf(golden, sample)))));
        expected.AssertKeptBy(decoded);
    }

    [Theory]
    [MemberData(nameof(Golden.Releases), MemberType = typeof(Golden))]
    public void Those_values_encode_to_bytes_that_begin_with_the_released_ones(string release)
    {
        var golden = Golden.Load(release, "wire.txt");
        Assert.All(golden.Subjects, sample =>
        {
            byte[] released = BytesOf(golden, sample);
            var (before, now) = (Split(released), Split(WireFacts.Encode(WireFacts.Decode(released))));
            Assert.Equal(before.Header, now.Header);
            if (sample.Split(' ')[0] == "ClusterStatus")
            {
                AssertClusterStatusGrewOnly(before.Fields, now.Fields);
            }
            else
            {
                AssertBeginsWith(before.Fields, now.Fields);
            }
        });
    }

    private static string Renamed(string fact) => Renames.Aggregate(fact, (text, rename) => Regex.Replace(text, rename.Pattern, rename.Replacement));

    private static byte[] BytesOf(Facts golden, string sample) => Convert.FromHexString(golden.Value(sample, "bytes"));

    private static void AssertBeginsWith(byte[] released, byte[] today) =>
        Assert.StartsWith(Convert.ToHexString(released), Convert.ToHexString(today));

    /// <summary>The balancer's and the servers' statuses are messages of their own, each behind its length, so each may grow at its end.</summary>
    private static void AssertClusterStatusGrewOnly(byte[] released, byte[] today)
    {
        using BinaryReader before = new(new MemoryStream(released)), now = new(new MemoryStream(today));
        AssertBeginsWith(Bytes(before), Bytes(now));
        int servers = before.Read7BitEncodedInt();
        Assert.Equal(servers, now.Read7BitEncodedInt());
        for (int i = 0; i < servers; i++)
        {
            Assert.Equal((before.Read7BitEncodedInt64(), before.ReadString()), (now.Read7BitEncodedInt64(), now.ReadString()));
            AssertBeginsWith(Bytes(before), Bytes(now));
        }

        AssertBeginsWith(before.ReadBytes(released.Length), now.ReadBytes(today.Length));

        static byte[] Bytes(BinaryReader reader) => reader.ReadBytes(reader.Read7BitEncodedInt());
    }

    /// <summary>Reads a frame's header without the product's codec.</summary>
    private static (long[] Header, int Type, byte[] Fields) Split(byte[] frame)
    {
        using var reader = new BinaryReader(new MemoryStream(frame));
        Assert.Equal(frame.Length - sizeof(int), reader.ReadInt32());
        long[] header = [.. Enumerable.Range(0, 4).Select(_ => reader.Read7BitEncodedInt64())];
        return (header, (int)header[^1], reader.ReadBytes(frame.Length));
    }
}
