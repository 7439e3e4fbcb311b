using System.Collections;
using System.Reflection;
using Bwmms.Protocol;
using CsCheck;

namespace Bwmms.Tests;

/// <summary>Generates and describes messages from their declarations, so that a new message or field is covered as soon as it exists.</summary>
internal static class AnyMessage
{
    public static Type[] Types { get; } =
        [.. typeof(Message).Assembly.GetTypes().Where(type => type.IsSubclassOf(typeof(Message)) && type != typeof(Unknown))];

    public static Gen<Frame> Frames { get; } =
        Gen.Select(Gen.Enum<FrameKind>(), Gen.UInt, Gen.UInt, Gen.OneOf(Types.Select(Of).ToArray()),
            (kind, id, budget, message) => new Frame(kind, id, budget, (Message)message!));

    /// <summary>Every field, to any depth. Records compare their lists and bytes by reference.</summary>
    public static string Describe(object? value) => value switch
    {
        null => "null",
        ReadOnlyMemory<byte> bytes => Convert.ToHexString(bytes.Span),
        string or Enum or IConvertible => $"'{value}'",
        IEnumerable items => $"[{string.Join(", ", items.Cast<object>().Select(Describe))}]",
        _ => $"{value.GetType().Name}({string.Join(", ", Fields(value.GetType()).Select(field => $"{field.Name}={Describe(field.GetValue(value))}"))})",
    };

    private static PropertyInfo[] Fields(Type type) => [.. type.GetProperties(BindingFlags.Instance | BindingFlags.Public | BindingFlags.NonPublic)
        .Where(field => field.CanWrite && field.PropertyType != typeof(MessageType))];

    private static Gen<object?> Boxed<T>(Gen<T> gen) => gen.Select(value => (object?)value);

    private static Gen<object?> Of(Type type) =>
        type == typeof(bool) ? Boxed(Gen.Bool)
        : type == typeof(byte) ? Boxed(Gen.Byte)
        : type == typeof(int) ? Boxed(Gen.Int)
        : type == typeof(uint) ? Boxed(Gen.UInt)
        : type == typeof(long) ? Boxed(Gen.Long)
        : type == typeof(ulong) ? Boxed(Gen.ULong)
        : type == typeof(string) ? Boxed(Gen.String[Gen.Char['\0', '\uD7FF'], 0, 20])
        : type == typeof(ReadOnlyMemory<byte>) ? Boxed(Gen.Byte.Array[0, 200].Select(bytes => (ReadOnlyMemory<byte>)bytes))
        : type.IsEnum ? Gen.Int[0, Enum.GetValues(type).Length - 1].Select(Enum.GetValues(type).GetValue)
        : Nullable.GetUnderlyingType(type) is { } inner ? OrNull(Of(inner))
        : type.IsAssignableTo(typeof(IEnumerable)) ? ListOf(type.GenericTypeArguments[0])
        : RecordOf(type);

    private static Gen<object?> OrNull(Gen<object?> gen) => Gen.Select(Gen.Bool, gen, (isSet, value) => isSet ? value : null);

    private static Gen<object?> ListOf(Type item) => Of(item).Array[0, 4].Select(items =>
    {
        var typed = Array.CreateInstance(item, items.Length);
        items.CopyTo(typed, 0);
        return (object?)typed;
    });

    private static Gen<object?> RecordOf(Type type)
    {
        var constructor = type.GetConstructors().FirstOrDefault();
        var record = Gen.Const(() => constructor is null
            ? Activator.CreateInstance(type)
            : constructor.Invoke(new object[constructor.GetParameters().Length]));
        foreach (var field in Fields(type))
        {
            bool mayBeNull = !field.PropertyType.IsValueType && new NullabilityInfoContext().Create(field).ReadState == NullabilityState.Nullable;
            record = Gen.Select(record, mayBeNull ? OrNull(Of(field.PropertyType)) : Of(field.PropertyType), (target, value) =>
            {
                field.SetValue(target, value);
                return target;
            });
        }

        return record;
    }
}
