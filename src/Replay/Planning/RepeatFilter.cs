using System.IO.Hashing;
using System.Runtime.InteropServices;

namespace Bwmms.Replay;

/// <summary>
/// Spots a read that has been seen before, with the same result, and with no name made or removed since. Most lines of a long log are
/// such, and a model of the tree learns nothing from them. It may miss one, and takes a new one for a repeat only if 64-bit hashes collide.
/// </summary>
internal sealed class RepeatFilter
{
    private const int Slots = 1 << 19;

    private readonly ulong[] _seen = new ulong[Slots];

    // It is a part of each hash, so a change forgets everything at once.
    private long _changes;

    public bool IsRepeat(in TraceOperation operation)
    {
        if (operation.IsChange)
        {
            _changes += operation.Verb is Verb.SetAttr or Verb.LSetAttr ? 0 : 1;
            return false;
        }

        ulong hash = Hash(operation.Path, (long)Hash(operation.Result, (_changes << 8) | (byte)operation.Verb));
        ref ulong slot = ref _seen[hash % Slots];
        bool isRepeat = slot == hash;
        slot = hash;
        return isRepeat;
    }

    private static ulong Hash(string text, long seed) => XxHash3.HashToUInt64(MemoryMarshal.AsBytes(text.AsSpan()), seed);
}
