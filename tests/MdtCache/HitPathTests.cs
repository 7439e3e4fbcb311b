using Bwmms.MdtCache;
using CsCheck;
using static Bwmms.Tests.RecordingPort;

namespace Bwmms.Tests;

/// <summary>A server's table, against a twin whose every lookup goes through the core. A failure prints its seed.</summary>
public class HitPathTests
{
    internal enum Step
    {
        Use,
        Hold,
        Discard,
        Release,
        Recall,
        RecallRange,
        TakeBack,
        Compare,
    }

    [Fact]
    public void A_hit_leaves_the_table_as_the_core_would()
    {
        var step = Gen.Frequency(
            (12, Step.Use), (3, Step.Hold), (1, Step.Discard), (4, Step.Release), (1, Step.Recall), (1, Step.RecallRange), (1, Step.TakeBack),
            (1, Step.Compare));
        var inquiry = Gen.Select(Gen.ULong[1, 11], Gen.Enum<RequestKind>(), Gen.Int[0, 15], (ino, kind, odd) =>
            new Inquiry(Key(ino), kind, odd == 1 ? Intent.Take : odd == 2 ? Intent.Adopt : Intent.Place)
            {
                IsExact = odd == 3,
                IsUncounted = odd == 4,
                Hint = odd == 5 ? new Hint(Key(ino), There) : default,
            });
        long shortHits = 0;
        Gen.Select(Gen.Int[0, 16], Gen.Int[Ranges.AutoSize, 4], Gen.Select(step, inquiry, Gen.UInt[Here, There]).Array[0, 150])
            .Sample((capacity, rangeSize, steps) =>
            {
                Twin server = new(capacity, rangeSize), plain = new(capacity, rangeSize);
                foreach (var (step, inquiry, host) in steps)
                {
                    Assert.Equal(plain.Apply(step, inquiry, host, throughCore: true), server.Apply(step, inquiry, host, throughCore: false));
                }

                Assert.Equal(plain.Describe(), server.Describe());
                Interlocked.Add(ref shortHits, server.Core.HitPath!.Hits);
            }, iter: 2000);
        Assert.InRange(shortHits, 1000, long.MaxValue);
    }

    [Fact]
    public void A_copy_of_an_ended_hit_is_void_and_cannot_end_the_next()
    {
        var port = new RecordingPort(capacity: 4);
        port.Use(Here, 1);
        var first = Hit();
        var copy = first;
        first.Dispose();
        Assert.Throws<ObjectDisposedException>(() => copy.Key);

        using var second = Hit();
        copy.Dispose();
        Assert.Equal((Key(1), 1), (second.Key, port.Table.Statistics.InUse));

        EntryHandle Hit() => port.Acquire(1).Result;
    }

    private sealed class Twin
    {
        private readonly RecordingPort _port;
        private readonly List<Task<EntryHandle>> _held = [];

        public Twin(int capacity, int rangeSize)
        {
            _port = new RecordingPort(capacity);
            Assert.True(Table.TrySwitch(new Ranges(rangeSize)));
            Core = Table.Inspect(core => core);
        }

        public TableCore Core { get; }

        private MetadataTable Table => _port.Table;

        /// <summary>Returns what the caller saw.</summary>
        public string Apply(Step step, Inquiry inquiry, uint host, bool throughCore)
        {
            switch (step)
            {
                case Step.Use or Step.Hold or Step.Discard:
                    _held.Add(Acquire(inquiry, host, throughCore));
                    return step == Step.Hold ? "" : Release(_held.Count - 1, discard: step == Step.Discard);
                case Step.Release when _held.Count > 0:
                    return Release((int)inquiry.Key.Ino % _held.Count, discard: false);
                case Step.Recall or Step.RecallRange:
                    Table.Recall(step == Step.Recall ? inquiry.Key : RangeOf(inquiry.Key), grant: 1, There);
                    return "";
                case Step.TakeBack:
                    Table.TakeBack(inquiry.Key);
                    return "";
                default:
                    return Describe();
            }
        }

        public string Describe()
        {
            Table.CheckIntegrity();
            var entries = ((EntryList[])[Core.Entries.InUse, Core.Entries.UnusedHosted, Core.Entries.UnusedUnhosted])
                .SelectMany(list => list.OldestFirst())
                .Select(entry => (entry.Key, entry.State, entry.References, string.Join(',', InProgress(entry))));
            return $"{Table.Statistics} {string.Join(' ', entries)} {string.Join(' ', _port.Asked)} {string.Join(' ', _port.Released)}";

            static int[] InProgress(Entry entry) => entry.Usage is { } usage ? [.. usage.InProgress] : [];
        }

        /// <summary>Ranges that size themselves are given three sizes: 0 to 3, 4 to 7 in pairs, and 8 to 15.</summary>
        private InodeKey RangeOf(InodeKey key) =>
            Table.Ranges.AreAuto ? RangeKey.Around(key.Ino, key.Ino < 4 ? 4u : key.Ino < 8 ? 2u : 8u) : Table.Ranges.Of(key.Ino);

        /// <summary>A miss is answered at once.</summary>
        private Task<EntryHandle> Acquire(Inquiry inquiry, uint host, bool throughCore)
        {
            if (!throughCore && Core.HitPath!.TryBegin(inquiry) is { } entry)
            {
                return Task.FromResult(new EntryHandle(Table, entry, inquiry.Kind, entry.State == EntryState.Ldt, waited: false));
            }

            var (waiter, handle) = Table.Inspect(core => (core.Acquire(inquiry, out var found), found));
            var asked = Table.StateOf(inquiry.Key) == EntryState.NoEntry ? Table.Ranges.Of(inquiry.Key.Ino) : inquiry.Key;
            if (waiter is not null && Table.StateOf(asked) is EntryState.Mapping or EntryState.TakingOver)
            {
                Table.Accept(Table.Ranges.IsRange(asked) ? RangeOf(asked) : asked, new HostDecision(Table.StateOf(asked) == EntryState.TakingOver ? Here : host, Grant: 1));
            }

            return waiter?.Task ?? Task.FromResult(handle);
        }

        private string Release(int index, bool discard)
        {
            if (!_held[index].IsCompleted)
            {
                return "waiting";
            }

            using var handle = _held[index].Result;
            _held.RemoveAt(index);
            if (discard && handle.IsHosted && !Table.Ranges.IsRange(handle.Key))
            {
                handle.Discard();
            }

            return $"{handle.Key} {handle.Host} {handle.IsHosted} {handle.Waited}";
        }
    }
}
