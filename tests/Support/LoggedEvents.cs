using System.Collections.Concurrent;
using Microsoft.Extensions.Logging;

namespace Bwmms.Tests;

/// <summary>A log that keeps the name of each event.</summary>
internal sealed class LoggedEvents : ILogger
{
    private readonly ConcurrentQueue<string?> _names = new();

    public int Count(string name) => _names.Count(logged => logged == name);

    public void Log<TState>(LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter) =>
        _names.Enqueue(eventId.Name);

    public bool IsEnabled(LogLevel logLevel) => true;

    public IDisposable? BeginScope<TState>(TState state)
        where TState : notnull => null;
}
