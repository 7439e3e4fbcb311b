using System.Globalization;
using System.Text.RegularExpressions;

namespace Bwmms.Replay;

/// <summary>
/// Turns the lines of one strace output into whole calls. A call may be split by another process's
/// (<c>&lt;unfinished ...&gt;</c>), or in mid-line by a message of strace's or by the program's own output.
/// </summary>
internal sealed partial class CallAssembler(TraceSink sink, ProcessRoll roll, double? time = null)
{
    private const int MaxLinesInCall = 100;

    private readonly Dictionary<int, Fragment> _unfinished = [];
    private Fragment? _cut;

    public IEnumerable<StraceCall> Read(IEnumerable<Line> lines)
    {
        foreach (var line in lines)
        {
            // A read or write with a long buffer is no loss.
            if (line.Fault == LineReader.TooLong && StraceLine.Parse(line.Text).CallName is { Length: > 0 } name && !CallTranslator.Uses(name))
            {
                sink.Ignore(name);
            }
            else if (!sink.Skips(line))
            {
                Read(line with { Text = StraceLine.WithoutColours(line.Text) });
            }

            while (roll.Ready.TryDequeue(out var call))
            {
                yield return call;
            }
        }

        GiveUpCut();
        _unfinished.Keys.ToList().ForEach(Abandon);
        roll.ReleaseAll();
        foreach (var call in roll.Ready)
        {
            yield return call;
        }
    }

    private void Read(Line line)
    {
        var message = Message().Match(line.Text);
        string text = message.Success ? line.Text[..message.Index] : line.Text;
        if (message.Groups["attached"].Success)
        {
            roll.Attached(int.Parse(message.Groups["attached"].ValueSpan, CultureInfo.InvariantCulture));
        }

        var parsed = StraceLine.Parse(text);
        if (parsed.IsStraces)
        {
            GiveUpCut();
            time = parsed.TimeAfter(time);
            Read(line, parsed, wasInterrupted: message.Success);
        }
        else if (parsed.Body.Length == 0 && message.Success)
        {
            sink.Ignore("message from strace");
        }
        else if (_cut is { } cut && cut.Lines < MaxLinesInCall)
        {
            _cut = null;
            sink.Ignore("rest of a call");
            Continue(cut with { Text = cut.Text + text.TrimEnd(), Lines = cut.Lines + 1, WasInterrupted = cut.WasInterrupted || message.Success });
        }
        else if (StraceLine.IsStackFrame(text) || Extra().IsMatch(text))
        {
            sink.Ignore("stack, dump or summary");
        }
        else if (BuriedCall(text) is { } name)
        {
            sink.Malformed(line, $"expected only strace's own prefix before {name}; strace -o keeps other output out of the log");
        }
        else
        {
            sink.Ignore(text.Contains(" = ", StringComparison.Ordinal) ? "rest of a call" : TraceSink.Unrelated);
        }
    }

    /// <summary>A whole call that a replay needs, behind other text, which may run on into its name.</summary>
    private static string? BuriedCall(string text)
    {
        foreach (var word in NameAndBracket().EnumerateMatches(text))
        {
            for (int start = word.Index, open = word.Index + word.Length - 1; start < open; start++)
            {
                if (CallTranslator.Uses(text[start..open]))
                {
                    return StraceCall.Parse(text[start..])?.Name;
                }
            }
        }

        return null;
    }

    private void Read(Line line, StraceLine parsed, bool wasInterrupted)
    {
        int pid = roll.Identify(parsed, _unfinished.ContainsKey);
        if (parsed.IsSignal)
        {
            sink.Ignore("signal");
        }
        else if (parsed.IsExit)
        {
            // A thread that calls execve takes its leader's place, and the process lives on.
            sink.Ignore("exit");
            Abandon(pid);
            if (!parsed.Body.Contains("superseded", StringComparison.Ordinal))
            {
                roll.Add(new StraceCall(StraceCall.Exit, []) { Pid = pid, Time = time });
            }
        }
        else if (!parsed.IsResumption)
        {
            Abandon(pid);
            Continue(new Fragment(pid, parsed.CallName, parsed.Body, line, time, wasInterrupted));
        }
        else if (_unfinished.Remove(pid, out var start) && parsed.Body.IndexOf("resumed>", StringComparison.Ordinal) is > 0 and var mark)
        {
            sink.Ignore("rest of a call");
            Continue(start with { Text = start.Text + parsed.Body[(mark + "resumed>".Length)..], Time = time, WasInterrupted = wasInterrupted });
        }
        else
        {
            sink.Ignore("rest of a call");
        }
    }

    private void Continue(Fragment call)
    {
        var pause = Pause().Match(call.Text);
        if (pause.Success && call.Name == "close")
        {
            // Apply a close at its start: another thread can be given the same descriptor number before this call returns.
            roll.Add(new StraceCall(call.Name, [call.Text["close(".Length..pause.Index].Trim()]) { Pid = call.Pid, Time = call.Time, Returned = 0 });
        }
        else if (!CallTranslator.Uses(call.Name))
        {
            sink.Ignore(call.Name);
        }
        else if (pause.Success)
        {
            _unfinished[call.Pid] = call with { Text = call.Text[..pause.Index] };
            roll.SetForking(call.Pid, StraceCall.IsFork(call.Name));
        }
        else if (StraceCall.Parse(call.Text) is { } whole)
        {
            roll.Add(whole with { Pid = call.Pid, Time = call.Time, Line = call.Line });
            roll.SetForking(call.Pid, false);
        }
        else
        {
            _cut = call;
        }
    }

    /// <summary>The next line is not the rest of the call.</summary>
    private void GiveUpCut()
    {
        if (_cut is { WasInterrupted: true } interrupted)
        {
            _unfinished[interrupted.Pid] = interrupted;
            roll.SetForking(interrupted.Pid, StraceCall.IsFork(interrupted.Name));
        }
        else if (_cut is { } cut)
        {
            sink.Malformed(cut.Line,
                "expected the rest of the call, and its result, after "
                + SafeText.Quote(cut.Line.Text.AsSpan(Math.Max(cut.Line.Text.Length - 40, 0))));
        }

        _cut = null;
    }

    private void Abandon(int pid)
    {
        if (_unfinished.Remove(pid))
        {
            sink.Ignore("call with no result");
            roll.SetForking(pid, false);
        }
    }

    // A signal or an exit counts here only in mid-line, where it follows the start of a call.
    [GeneratedRegex("""
        ( (/[\w./-]*)?strace:[ ]Process[ ]((?<attached>[0-9]{1,7})[ ]attached.{0,30}|[0-9]+[ ]detached)
        | Process[ ]((?<attached>[0-9]{1,7})[ ]attached(?!.*[")]).{0,40}|[0-9]+[ ](detached|suspended|resumed))
        | ^(/[\w./-]*)?strace:[ ].* | \[[ ]Process[ ]PID=[0-9]+[ ]runs[ ]in[ ].{1,12}[ ]\]
        | (?<=^[^(]*[a-z0-9]\(.*)(\[pid\s+[0-9]+\]\s)?(---[ ]SIG[^"]*[ ]---|\+\+\+[ ](exited|killed)[^"]*[ ]\+\+\+) )\s*$
        """, RegexOptions.IgnorePatternWhitespace | RegexOptions.ExplicitCapture)]
    private static partial Regex Message();

    [GeneratedRegex(@"\s?<(unfinished|detached|pid changed to [0-9]+) \.\.\.>$", RegexOptions.RightToLeft | RegexOptions.ExplicitCapture)]
    private static partial Regex Pause();

    [GeneratedRegex(@"^( [|*] |% time|-----|\s*[0-9]+\.[0-9][0-9]\s+[0-9]+\.[0-9]+\s)", RegexOptions.ExplicitCapture)]
    private static partial Regex Extra();

    [GeneratedRegex(@"[a-z0-9_]{2,20}\(")]
    private static partial Regex NameAndBracket();

    private sealed record Fragment(int Pid, string Name, string Text, Line Line, double? Time, bool WasInterrupted, int Lines = 1);
}
