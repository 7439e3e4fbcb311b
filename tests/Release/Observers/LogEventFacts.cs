using System.Reflection;
using Microsoft.Extensions.Logging;

namespace Bwmms.Tests;

/// <summary>
/// Every event that can be logged, with the id, level and fields that <c>--log-format json</c> gives it. Most events need a
/// failure, so each one's method is called directly.
/// </summary>
internal sealed class LogEventFacts : ILogger
{
    private readonly Facts _facts = new();

    public static Facts Observe()
    {
        var log = new LogEventFacts();
        var events =
            from file in Directory.GetFiles(AppContext.BaseDirectory, "*.dll").Order(StringComparer.Ordinal)
            where Path.GetFileName(file).StartsWith("bwmms.", StringComparison.OrdinalIgnoreCase)
            from type in Assembly.Load(Path.GetFileNameWithoutExtension(file)).GetTypes()
            from method in type.GetMethods(BindingFlags.Static | BindingFlags.Public | BindingFlags.NonPublic)
            where method.IsDefined(typeof(LoggerMessageAttribute))
            select method;
        foreach (var method in events)
        {
            method.Invoke(null, [.. method.GetParameters().Select(parameter => parameter.ParameterType == typeof(ILogger) ? log : null)]);
        }

        return log._facts;
    }

    public void Log<TState>(LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter)
    {
        var fields = ((IEnumerable<KeyValuePair<string, object?>>)state).Where(field => field.Key != "{OriginalFormat}");
        _facts.Add($"{eventId.Name}", [$"EventId={eventId.Id}", $"LogLevel={logLevel}", .. fields.Select(f => $"State.{f.Key}={TypeOf(f.Value)}")]);
    }

    public bool IsEnabled(LogLevel logLevel) => true;

    public IDisposable? BeginScope<TState>(TState state)
        where TState : notnull => null;

    private static string TypeOf(object? value) => value is bool ? "boolean" : value?.GetType().IsPrimitive == true ? "number" : "string";
}
