namespace Bwmms.MetadataServer;

/// <summary>A fault has stopped a request midway, before it changed anything. It can be tried again from its start.</summary>
internal sealed class UnavailableException(string message) : Exception(message);
