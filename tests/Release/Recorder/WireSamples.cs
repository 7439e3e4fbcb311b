using System.Collections;
using System.Reflection;
using System.Text;
using Bwmms.Protocol;

namespace Bwmms.Tests;

/// <summary>
/// Makes frames from the messages' declarations. In a message's first sample every field has a value of its own. Flags and
/// enums have too few values for that, so further samples change one field each: a flag to false, an enum to each of its other
/// values, a list to empty, and an optional part to absent.
/// </summary>
internal sealed class WireSamples(Type message, string? changedPath = null, object? changedValue = null)
{
    private readonly List<(string Path, PropertyInfo Field, object? Value)> _alternatives = [];
    private int _count;

    public static Facts Record()
    {
        var facts = new Facts();
        HashSet<(Type?, string, object?)> varied = [];
        foreach (var type in typeof(Message).Assembly.GetTypes().Where(type => type.IsSubclassOf(typeof(Message)) && type != typeof(Unknown)))
        {
            var maker = new WireSamples(type);
            var full = maker.MakeFrame();
            Add(facts, type.Name, full, known: []);

            // A part that several messages share is varied in the first of them.
            var unseen = maker._alternatives.Where(other => varied.Add((other.Field.DeclaringType, other.Field.Name, Word(other.Value))));
            foreach (var (path, _, value) in unseen)
            {
                Add(facts, $"{type.Name} with {path} {Word(value)}", new WireSamples(type, path, value).MakeFrame(), WireFacts.Of(full));
            }
        }

        return facts;
    }

    private static string Word(object? value) => value is IConvertible ? $"{value}" : value is Array ? "empty" : "absent";

    private static void Add(Facts facts, string name, Frame frame, IEnumerable<string> known)
    {
        byte[] bytes = WireFacts.Encode(frame);
        Assert.Equal(WireFacts.Of(frame), WireFacts.Of(WireFacts.Decode(bytes)));
        facts.Add(name, [$"bytes={Convert.ToHexStringLower(bytes)}", .. WireFacts.Of(frame).Except(known)]);
    }

    private Frame MakeFrame() => (Frame)MakeRecord(typeof(Frame), "");

    private object? MakeField(PropertyInfo field, string path)
    {
        var type = Nullable.GetUnderlyingType(field.PropertyType) ?? field.PropertyType;
        object value = Make(type, path);
        List<object?> others = type == typeof(bool) ? [false]
            : type.IsEnum ? [.. Enum.GetValues(type).Cast<object>().Except([value])]
            : value is Array ? [Array.CreateInstance(type.GenericTypeArguments[0], 0)]
            : type.GetProperty("None", BindingFlags.Static | BindingFlags.Public) is { } none ? [none.GetValue(null)]
            : [];
        if (new NullabilityInfoContext().Create(field).ReadState == NullabilityState.Nullable)
        {
            others.Add(null);
        }

        _alternatives.AddRange(others.Select(other => (path, field, other)));
        return path == changedPath ? changedValue : value;
    }

    /// <summary>Each number is too large for the next smaller type, and each signed one is negative.</summary>
    private object Make(Type type, string path)
    {
        int n = ++_count;
        return type == typeof(bool) ? true
            : type == typeof(byte) ? (byte)(128 + n)
            : type == typeof(int) ? -100_000 - n
            : type == typeof(uint) ? 200_000u + (uint)n
            : type == typeof(long) ? -5_000_000_000 - n
            : type == typeof(ulong) ? 6_000_000_000ul + (ulong)n
            : type == typeof(string) ? $"té{n}"
            : type == typeof(ReadOnlyMemory<byte>) ? new ReadOnlyMemory<byte>([0, 0xFF, .. Encoding.UTF8.GetBytes($"{n}")])
            : type.IsEnum ? Enum.GetValues(type).GetValue(1 + (n % (Enum.GetValues(type).Length - 1)))
            : type.IsAssignableTo(typeof(IEnumerable)) ? MakeList(type.GenericTypeArguments[0], path)
            : MakeRecord(type == typeof(Message) ? message : type, path);
    }

    private Array MakeList(Type item, string path)
    {
        var list = Array.CreateInstance(item, 2);
        for (int i = 0; i < list.Length; i++)
        {
            list.SetValue(Make(item, $"{path}[{i}]"), i);
        }

        return list;
    }

    private object MakeRecord(Type type, string path)
    {
        var constructor = type.GetConstructors().FirstOrDefault();
        object record = constructor?.Invoke(new object[constructor.GetParameters().Length]) ?? Activator.CreateInstance(type);
        foreach (var field in WireFacts.Fields(type))
        {
            field.SetValue(record, MakeField(field, WireFacts.PathOf(path, field)));
        }

        return record;
    }
}
