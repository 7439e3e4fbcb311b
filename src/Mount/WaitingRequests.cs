using System.Globalization;
using Bwmms.Runtime;
using Bwmms.Transport;

namespace Bwmms.Mount;

/// <summary>The requests that could not be answered at once. It ends one with EINTR when its caller gets a signal.</summary>
/// <remarks>
/// Programs do not expect EINTR from a file system, and an interrupted change may still be applied. So a request is ended only once it has
/// waited far longer than a healthy cluster takes, and only for a signal that is meant to stop something. The kernel does not say which signal
/// has come, and reports only the first, so the caller's pending signals are read from <c>/proc</c>.
/// </remarks>
/// <param name="node">The mount's node.</param>
/// <param name="isStalled">Whether write-backs have stopped landing.</param>
internal sealed class WaitingRequests(Node node, Func<bool> isStalled)
{
    // SIGCHLD, SIGCONT, the four signals that stop a process, SIGURG, SIGVTALRM, SIGPROF, SIGWINCH, SIGIO and the real-time signals. Runtimes and
    // profilers send these all the time. Signal N is bit N - 1.
    private const ulong Routine = (0x7FUL << 16) | (0xFUL << 25) | (ulong.MaxValue << 31);

    // PF_EXITING, among the flags in /proc/PID/stat.
    private const uint Exiting = 4;

    private static readonly TimeSpan CheckEvery = TimeSpan.FromMilliseconds(250);

    // Each request, and whether the last check found it waiting already.
    private readonly Dictionary<FuseRequest, bool> _waiting = [];
    private readonly Signal _left = new();
    private bool _isChecking;

    public void Add(FuseRequest request)
    {
        _waiting.Add(request, false);
        if (!_isChecking)
        {
            _isChecking = true;
            node.Spawn(CheckAsync);
        }
    }

    public void Remove(FuseRequest request)
    {
        _waiting.Remove(request);
        _left.Pulse();
    }

    /// <summary>Waits until every request has been answered. Those that still wait when the mount gives up get EIO.</summary>
    public async Task DrainAsync(CancellationToken givenUp)
    {
        while (_waiting.Count > 0 && await _left.Next.UnlessAbandoned(givenUp))
        {
            // Each turn follows one request's end.
        }

        _waiting.Keys.ToList().ForEach(request => End(request, Errno.EIO));
    }

    /// <summary>A process that closes its files as it exits can get no further signal. It waits for a write-back, but not for an outage.</summary>
    private bool IsToBeEnded(FuseRequest request)
    {
        string folder = $"/proc/{request.Caller.Pid}";
        try
        {
            return request.IsInterrupted
                ? PendingSignals(File.ReadAllLines($"{folder}/status")) is var pending && (pending == 0 || (pending & ~Routine) != 0)
                : request.Caller.Pid != 0 && isStalled() && IsExiting(File.ReadAllText($"{folder}/stat"));
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            // The caller is in another namespace, or hidden.
            return request.IsInterrupted;
        }
    }

    private static ulong PendingSignals(string[] status)
    {
        return (Mask("SigPnd:") | Mask("ShdPnd:")) & ~Mask("SigBlk:");

        ulong Mask(string field) => Array.Find(status, line => line.StartsWith(field, StringComparison.Ordinal)) is { } line
            ? ulong.Parse(line.AsSpan(field.Length), NumberStyles.HexNumber, CultureInfo.InvariantCulture)
            : 0;
    }

    /// <summary>The flags are the seventh field after the program's name, which is in parentheses and may hold anything.</summary>
    private static bool IsExiting(string stat) =>
        stat[(stat.LastIndexOf(')') + 1)..].Split(' ', StringSplitOptions.RemoveEmptyEntries) is { Length: > 6 } fields
        && (uint.Parse(fields[6], CultureInfo.InvariantCulture) & Exiting) != 0;

    private void End(FuseRequest request, Errno errno)
    {
        Remove(request);
        request.Abandon(errno);
    }

    private async Task CheckAsync()
    {
        while (_waiting.Count > 0 && !node.IsStopping)
        {
            await node.Delay(CheckEvery);
            foreach (var (request, wasWaiting) in _waiting.ToList())
            {
                if (wasWaiting && IsToBeEnded(request))
                {
                    End(request, Errno.EINTR);
                }
                else if (_waiting.ContainsKey(request))
                {
                    _waiting[request] = true;
                }
            }
        }

        _isChecking = false;
    }
}
