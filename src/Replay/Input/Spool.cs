using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Replay;

/// <summary>
/// Parsed operations in a temporary file, which goes when this is disposed or the process ends. Once it has been written, any number of
/// threads can read it at once.
/// </summary>
internal sealed class Spool : IDisposable
{
    private const int BytesInABatch = 1 << 15;

    private readonly FileStream _file = TemporaryFile.Create();
    private readonly List<int> _batchBytes = [];

    // Clients, results and files come again and again, so within a batch each is written once and then only numbered.
    private readonly Dictionary<string, int> _words = [];
    private readonly WireWriter _batch = new();
    private long _length;

    public void Write(in TraceOperation operation)
    {
        _batch.Flag(operation.IsRepeat).Text(operation.Path).Number((byte)operation.Verb).Text(operation.Target)
            .OptionalSigned(operation.Time is { } time ? BitConverter.DoubleToInt64Bits(time) : null).Signed(operation.Line);
        WriteWord(operation.Client);
        WriteWord(operation.Result);
        WriteWord(operation.File);
        if (_batch.Length >= BytesInABatch)
        {
            Flush();
        }
    }

    /// <summary>Call after the last write.</summary>
    public void Flush()
    {
        RandomAccess.Write(_file.SafeFileHandle, _batch.Written, _length);
        _batchBytes.Add(_batch.Length);
        _length += _batch.Length;
        _batch.Clear();
        _words.Clear();
    }

    /// <summary>With <paramref name="skimsRepeats"/>, a repeat comes without its path, which takes most of the time.</summary>
    public IEnumerable<TraceOperation> ReadAll(bool skimsRepeats = false)
    {
        byte[] buffer = new byte[_batchBytes.DefaultIfEmpty().Max()];
        List<TraceOperation> batch = [];
        long offset = 0;
        foreach (int length in _batchBytes)
        {
            for (int read = 0; read < length;)
            {
                read += RandomAccess.Read(_file.SafeFileHandle, buffer.AsSpan(read..length), offset + read);
            }

            offset += length;
            Decode(buffer.AsSpan(0, length), batch, skimsRepeats);
            foreach (var operation in batch)
            {
                yield return operation;
            }
        }
    }

    public void Dispose() => _file.Dispose();

    private static void Decode(ReadOnlySpan<byte> bytes, List<TraceOperation> batch, bool skimsRepeats)
    {
        batch.Clear();
        List<string> words = [];
        for (var reader = new WireReader(bytes); !reader.IsAtEnd;)
        {
            bool isRepeat = reader.Flag();
            var path = reader.Slice();
            batch.Add(new TraceOperation((Verb)reader.Number(), isRepeat && skimsRepeats ? "" : Encoding.UTF8.GetString(path))
            {
                IsRepeat = isRepeat,
                Target = reader.Text(),
                Time = reader.OptionalSigned() is { } bits ? BitConverter.Int64BitsToDouble(bits) : null,
                Line = reader.Signed(),
                Client = ReadWord(ref reader, words),
                Result = ReadWord(ref reader, words),
                File = ReadWord(ref reader, words),
            });
        }
    }

    private static string ReadWord(ref WireReader reader, List<string> words)
    {
        int number = (int)reader.Number();
        if (number == words.Count)
        {
            words.Add(reader.Text());
        }

        return words[number];
    }

    private void WriteWord(string word)
    {
        if (_words.TryGetValue(word, out int number))
        {
            _batch.Number((uint)number);
        }
        else
        {
            _batch.Number((uint)_words.Count).Text(word);
            _words.Add(word, _words.Count);
        }
    }
}
