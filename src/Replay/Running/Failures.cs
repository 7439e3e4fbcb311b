using System.Runtime.InteropServices;

namespace Bwmms.Replay;

internal sealed record FailureCount(string Operation, string Errno, long Count);

internal sealed record FailureExample(string File, long Line, string Operation, string Path, string Errno);

/// <summary>
/// The operations that failed although the trace records no result for them. They cannot show as mismatches. They are counted because an
/// operation that fails early touches fewer inodes than the real one did, so many failures make the offload look better than it is.
/// </summary>
internal sealed class Failures
{
    private const int MaxExamples = 5;

    private readonly Dictionary<(Verb Verb, Errno Errno), Kind> _kinds = [];

    public long Count { get; private set; }

    private IEnumerable<Kind> CommonestFirst => _kinds.Values.OrderByDescending(kind => kind.Count);

    public void Add(in TraceOperation operation, Errno errno)
    {
        Count++;
        var kind = CollectionsMarshal.GetValueRefOrAddDefault(_kinds, (operation.Verb, errno), out _) ??= new Kind();
        if (++kind.Count <= MaxExamples)
        {
            kind.Examples.Add(new(operation.File, operation.Line, TraceOperation.NameOf(operation.Verb), operation.Path, errno.ToString()));
        }
    }

    public List<FailureCount> ByKind() =>
        [.. CommonestFirst.Select(kind => new FailureCount(kind.Examples[0].Operation, kind.Examples[0].Errno, kind.Count))];

    /// <summary>Each kind of failure gets one example before any gets a second, so that a common kind does not hide the others.</summary>
    public List<FailureExample> Examples() =>
        [.. CommonestFirst.SelectMany(kind => kind.Examples.Index()).OrderBy(pair => pair.Index).Take(MaxExamples).Select(pair => pair.Item)];

    private sealed class Kind
    {
        public long Count { get; set; }

        public List<FailureExample> Examples { get; } = [];
    }
}
