namespace Bwmms.Protocol;

/// <summary>The fields of an <see cref="FsRequest"/> that an operation fills with its own arguments.</summary>
internal sealed record WireArguments
{
    internal static WireArguments None { get; } = new();

    /// <summary>Means the same as <see cref="None"/>. For the operations that clients have always sent with file arguments that are all 0.</summary>
    internal static WireArguments EmptyFile { get; } = new() { File = new() };

    internal RequestFlags Flags { get; init; }

    internal ReadOnlyMemory<byte> Data { get; init; }

    internal uint Limit { get; init; }

    internal AttributeChanges Changes { get; init; }

    internal FileArguments File { get; init; } = FileArguments.None;

    /// <summary>
    /// The arguments in a layout of the operation's own. New operations use this, so that <see cref="FsRequest"/> gains no more fields. An
    /// older server does not read it, and refuses the operation for its code.
    /// </summary>
    internal ReadOnlyMemory<byte> Packed { get; init; }

    internal static RequestFlags FlagIf(bool isSet, RequestFlags flag) => isSet ? flag : RequestFlags.None;

    /// <summary>A number as the only packed argument, where 0 is sent as nothing.</summary>
    internal static ReadOnlyMemory<byte> Pack(uint number) => number == 0 ? default : new WireWriter().Number(number).Written.ToArray();

    /// <inheritdoc cref="Pack"/>
    internal static uint Unpack(FsRequest request) => request.Packed.IsEmpty ? 0 : new WireReader(request.Packed.Span).UInt32();
}
