using System.Text.Json.Serialization;

namespace Bwmms.Replay;

/// <summary>What became of a listing. Its properties are the fields of <c>listing</c> in <c>replay --json</c>, so they only grow.</summary>
internal sealed class ListingSummary(string file, string format)
{
    public string File => file;

    public string Format => format;

    /// <summary>Without the root.</summary>
    public long Names { get; set; }

    public bool HasInodeNumbers { get; set; }

    /// <summary>The names that the trace needs, and the listing has.</summary>
    public long Found { get; set; }

    /// <summary>The names that the trace needs, and the listing lacks. They are seeded all the same.</summary>
    public long Missing { get; set; }

    public long Malformed { get; set; }

    /// <summary>Each is a sentence about something that was skipped or assumed.</summary>
    public List<string> Notes { get; } = [];

    [JsonIgnore]
    public ulong HighestNumber { get; set; } = 1;
}
