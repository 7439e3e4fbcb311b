using System.Globalization;

namespace Bwmms.Replay;

/// <summary>
/// The files of <c>strace -ff</c>, one for each process, as one stream of calls. A file joins the merge at the fork that
/// made its process. Where times tie or are absent the youngest process goes first, as when its parent waits for it.
/// </summary>
internal static class ProcessFiles
{
    private const int LinesToCheck = 20;

    public static bool AreThese(IReadOnlyList<TraceFile> files) =>
        files.Count > 1 && files.All(file => PidOf(file) > 0) && files.DistinctBy(PidOf).Count() == files.Count
        && files[0].Lines().Take(LinesToCheck).All(line => StraceLine.Parse(line.Text).Pid == 0);

    public static IEnumerable<StraceCall> Merge(IReadOnlyList<TraceFile> files, TraceSink sink)
    {
        var waiting = files.ToDictionary(PidOf);
        bool isTimed = FirstLine(files[0]).Stamp is StampKind.Epoch or StampKind.TimeOfDay;
        if (!isTimed)
        {
            sink.Summary.Note(
                "merge", "the files have no clock times, so each process was taken to run to its end when it was forked; record with -ttt");
        }

        // Processes that no file forks, each due at its first time.
        var forked = files.SelectMany(Children).ToHashSet();
        var roots = new Queue<(double Time, int Pid)>(
            waiting.Keys.Where(pid => !forked.Contains(pid)).Select(pid => (isTimed ? FirstLine(waiting[pid]).Seconds : 0, pid)).Order());
        var running = new PriorityQueue<IEnumerator<StraceCall>, (double Time, int Youth)>();
        try
        {
            while (waiting.Count + running.Count > 0)
            {
                if (!running.TryPeek(out _, out var due) || (isTimed && roots.TryPeek(out var root) && root.Time < due.Time))
                {
                    Start(roots.TryDequeue(out root) ? root.Pid : waiting.Keys.Min(), null);
                    continue;
                }

                var calls = running.Dequeue();
                var call = calls.Current;
                Advance(calls, due.Youth);
                yield return isTimed ? call : call with { Time = null };
                Start(call.Child, call.Time);
            }
        }
        finally
        {
            running.UnorderedItems.ToList().ForEach(open => open.Element.Dispose());
        }

        void Start(int pid, double? time)
        {
            if (waiting.Remove(pid, out var file))
            {
                var calls = new CallAssembler(sink, new ProcessRoll(pid), time).Read(file.Lines(sink.Summary));
                Advance(calls.GetEnumerator(), waiting.Count);
            }
        }

        void Advance(IEnumerator<StraceCall> calls, int youth)
        {
            if (calls.MoveNext())
            {
                running.Enqueue(calls, (isTimed ? calls.Current.Time ?? 0 : 0, youth));
            }
        }
    }

    private static int PidOf(TraceFile file) =>
        int.TryParse(Path.GetExtension(file.BareName).AsSpan().TrimStart('.'), NumberStyles.None, CultureInfo.InvariantCulture, out int pid)
            ? pid
            : 0;

    private static StraceLine FirstLine(TraceFile file) =>
        file.Lines().Select(line => StraceLine.Parse(line.Text)).FirstOrDefault(line => line.IsStraces);

    private static IEnumerable<int> Children(TraceFile file) => file.Lines()
        .Where(line => line.Text.Contains("fork(", StringComparison.Ordinal) || line.Text.Contains("clone", StringComparison.Ordinal))
        .Select(line => StraceLine.Parse(line.Text))
        .Where(line => StraceCall.IsFork(line.CallName))
        .Select(line => StraceCall.Parse(line.Body)?.Child ?? 0);
}
