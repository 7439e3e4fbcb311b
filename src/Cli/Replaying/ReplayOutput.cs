using Bwmms.Client;
using Bwmms.Replay;

namespace Bwmms.Cli;

/// <summary>Prints what a replay has found, for a person.</summary>
internal static class ReplayOutput
{
    public static void Print(Terminal terminal, ReplayResults results)
    {
        TextReport.Write(terminal.Console, results);
        foreach (var cache in results.Runs.Select(run => run.ClientCache).OfType<CacheCounts>())
        {
            terminal.Print($"Client caches answered {cache.Hits:N0} of {cache.Requests:N0} requests at once. They sent {cache.RequestsSent:N0} "
                + $"requests and {cache.LockMessagesSent:N0} lock messages: "
                + $"{Math.Abs(cache.Saved):P1} {(cache.Saved < 0 ? "more" : "fewer")} messages.");
        }

        if (results.Verdicts is [_, ..] verdicts)
        {
            var firings = verdicts.SelectMany(verdict => verdict.Transitions);
            FiringTable.Print(terminal, firings.AggregateBy(fired => fired.Key, 0L, (sum, fired) => sum + fired.Value));
            terminal.Print(verdicts.TrueForAll(verdict => verdict.Violations.Count == 0)
                ? "Verified: every transition is one of the net's, no key had two hosts, and the GMDT ended equal to the LDTs."
                : "Verification failed.");
        }

        if (results.Advice is { } advice)
        {
            foreach (var answer in advice.Answers())
            {
                Array.ForEach(["", answer.Question, "  " + answer.Sentence, "  " + answer.Assumption], terminal.Print);
            }

            advice.Warnings.Prepend(advice.Basis).OfType<string>().Prepend("").ToList().ForEach(terminal.Print);
        }
        else if (results.IsCapacitySweep)
        {
            var answer = new MdtAnswer([.. results.Runs.OrderBy(run => run.Capacity)], isTooShort: false);
            terminal.Print(answer.Entries < results.Runs.Max(run => run.Capacity)
                ? $"An MDT of {answer.Entries:N0} entries does about as well as the largest of these. --report sizes it in full."
                : "The largest of these capacities does best, so a larger one may do better. --report sizes the MDT in full.");
        }
    }
}
