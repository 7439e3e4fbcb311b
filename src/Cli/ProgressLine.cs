using System.Diagnostics;

namespace Bwmms.Cli;

/// <summary>Progress on standard error: one line that rewrites itself on a screen, and a line now and then in a log.</summary>
internal sealed class ProgressLine(Terminal terminal) : IDisposable
{
    private const string ClearLine = "\r\e[K";

    private readonly TimeSpan _interval = TimeSpan.FromSeconds(terminal.ErrorIsScreen ? 0.1 : 5);
    private readonly Lock _lock = new();
    private string _stage = "";
    private long _shownAt;

    public string Prefix { get; set; } = "";

    public void Report(string stage, long done, long total)
    {
        lock (_lock)
        {
            if (stage != _stage || Stopwatch.GetElapsedTime(_shownAt) >= _interval)
            {
                (_stage, _shownAt) = (stage, Stopwatch.GetTimestamp());
                string text = $"{Prefix}{stage} {done:N0} of {total:N0} ({100 * done / Math.Max(total, 1)}%)";
                terminal.Error.Write(terminal.ErrorIsScreen ? ClearLine + text : text + Environment.NewLine);
            }
        }
    }

    public void Dispose() => terminal.Error.Write(terminal.ErrorIsScreen ? ClearLine : "");
}
