namespace Bwmms.Replay;

/// <summary>A trace cannot be read. The message is one line that names the file and the cause.</summary>
internal sealed class TraceException(string message) : Exception(message);
