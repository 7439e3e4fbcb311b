using System.Buffers;
using System.Collections;
using System.Reflection;
using Bwmms.Protocol;

namespace Bwmms.Tests;

/// <summary>A frame as bytes, and as facts such as <c>Message.Source.Start.Ino=7</c>. The names are those of the code.</summary>
internal static class WireFacts
{
    public static byte[] Encode(Frame frame)
    {
        var bytes = new ArrayBufferWriter<byte>();
        FrameCodec.Write(frame, new WireWriter(), bytes);
        return bytes.WrittenSpan.ToArray();
    }

    public static Frame Decode(byte[] bytes)
    {
        var input = new ReadOnlySequence<byte>(bytes);
        Assert.True(FrameCodec.TryRead(ref input, out var frame) && input.IsEmpty, "the bytes are not one whole frame");
        return frame;
    }

    public static IEnumerable<string> Of(Frame frame) => Flatten("", frame).Prepend($"Message={frame.Message.GetType().Name}");

    public static IEnumerable<PropertyInfo> Fields(Type type) =>
        type.GetProperties(BindingFlags.Instance | BindingFlags.Public | BindingFlags.NonPublic)
            .Where(field => field.CanWrite && field.PropertyType != typeof(MessageType));

    public static string PathOf(string owner, PropertyInfo field) => owner.Length == 0 ? field.Name : $"{owner}.{field.Name}";

    private static IEnumerable<string> Flatten(string path, object? value) => value switch
    {
        null => [$"{path}=null"],
        ReadOnlyMemory<byte> bytes => [$"{path}={Convert.ToHexStringLower(bytes.Span)}"],
        IConvertible => [$"{path}={value}"],
        IEnumerable list => list.Cast<object>().SelectMany((item, index) => Flatten($"{path}[{index}]", item))
            .Prepend($"{path}.Count={list.Cast<object>().Count()}"),
        _ => Fields(value.GetType()).SelectMany(field => Flatten(PathOf(path, field), field.GetValue(value))),
    };
}
