using System.Text;

namespace Bwmms.Replay;

/// <summary>Parsed operations in a temporary file, which goes when this is disposed or the process ends.</summary>
internal sealed class Spool : IDisposable
{
    private readonly FileStream _file = TemporaryFile.Create();
    private readonly BinaryWriter _writer;
    private string _lastFile = "";
    private long _count;

    public Spool() => _writer = new BinaryWriter(_file, Encoding.UTF8, leaveOpen: true);

    public void Write(in TraceOperation operation)
    {
        _writer.Write((byte)operation.Verb);
        _writer.Write(operation.Path);
        _writer.Write(operation.Target);
        _writer.Write(operation.Client);
        _writer.Write(operation.Result);
        _writer.Write(operation.Time ?? double.NaN);
        _writer.Write(operation.File == _lastFile ? "" : _lastFile = operation.File);
        _writer.Write7BitEncodedInt64(operation.Line);
        _count++;
    }

    public IEnumerable<TraceOperation> ReadAll()
    {
        _file.Position = 0;
        using var reader = new BinaryReader(_file, Encoding.UTF8, leaveOpen: true);
        string file = "";
        for (long i = 0; i < _count; i++)
        {
            yield return new TraceOperation((Verb)reader.ReadByte(), reader.ReadString())
            {
                Target = reader.ReadString(),
                Client = reader.ReadString(),
                Result = reader.ReadString(),
                Time = reader.ReadDouble() is var time && !double.IsNaN(time) ? time : null,
                File = file = reader.ReadString() is { Length: > 0 } next ? next : file,
                Line = reader.Read7BitEncodedInt64(),
            };
        }
    }

    public void Dispose()
    {
        _writer.Dispose();
        _file.Dispose();
    }
}
