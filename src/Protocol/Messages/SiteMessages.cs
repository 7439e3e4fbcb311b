namespace Bwmms.Protocol;

/// <summary>A file whose writes an edge has acknowledged and the store does not have.</summary>
/// <param name="Loss">Names a loss at its edge. It is empty for writes that are still held.</param>
/// <param name="Key">The file.</param>
/// <param name="Path">Where the edge last saw it.</param>
/// <param name="Detail">For people: what has happened, and where the bytes are.</param>
internal sealed record UnstoredFile(string Loss, InodeKey Key, string Path, string Detail) : IWireValue<UnstoredFile>
{
    public static UnstoredFile Read(ref WireReader reader) => new(reader.Text(), reader.Key(), reader.Text(), reader.Text());

    public void Write(WireWriter writer) => writer.Text(Loss).Key(Key).Text(Path).Text(Detail);
}

/// <summary>A piece of text in a list.</summary>
internal readonly record struct WireText(string Text) : IWireValue<WireText>
{
    public static WireText Read(ref WireReader reader) => new(reader.Text());

    public void Write(WireWriter writer) => writer.Text(Text);
}

/// <summary>
/// Asks another edge of the site for its <see cref="WritesReport"/> on the files at or below <paramref name="Path"/>. The receiver first
/// forgets the losses that the sender has <paramref name="Reported"/> to an operator.
/// </summary>
internal sealed record WritesQuery(string Path, IReadOnlyList<WireText> Reported) : Message(MessageType.WritesQuery)
{
    public static WritesQuery Read(ref WireReader reader) => new(reader.Text(), reader.List<WireText>());

    public override void Write(WireWriter writer) => writer.Text(Path).List(Reported);
}

/// <param name="Files">Losses that no operator has been told of, and then held writes, as many as fit.</param>
/// <param name="Peers">The other edges that may hold writes, as far as the sender knows.</param>
/// <param name="Own">The addresses at which the sender has run, and for which it therefore answers.</param>
internal sealed record WritesReport(IReadOnlyList<UnstoredFile> Files, IReadOnlyList<WireText> Peers, IReadOnlyList<WireText> Own)
    : Message(MessageType.WritesReport)
{
    public static WritesReport Read(ref WireReader reader) => new(reader.List<UnstoredFile>(), reader.List<WireText>(), reader.List<WireText>());

    public override void Write(WireWriter writer) => writer.List(Files).List(Peers).List(Own);
}

/// <summary>Between close-to-open edges: the file has lost its last name, so a cached name that leads to it is stale.</summary>
internal sealed record Nameless(InodeKey File) : Message(MessageType.Nameless)
{
    public override void Write(WireWriter writer) => writer.Key(File);
}

/// <summary>Says that an edge has left the site, and holds no writes that anybody should wait for. The answer is <see cref="Done"/>.</summary>
internal sealed record Farewell(string Address) : Message(MessageType.Farewell)
{
    public override void Write(WireWriter writer) => writer.Text(Address);
}
