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

/// <summary>Names an edge as a holder of writes. Its address alone would not do, since an edge with another log may take that over.</summary>
/// <param name="Id">Stays with the edge's state folder. It is 0 for an edge of 0.1.0, and in a rumour that one has passed on.</param>
/// <param name="Address">Where it was last seen.</param>
internal readonly record struct EdgeIdentity(ulong Id, string Address) : IWireValue<EdgeIdentity>
{
    public static EdgeIdentity Read(ref WireReader reader) => new(reader.Number(), reader.Text());

    /// <summary>Whether <paramref name="edge"/> is the one that this names. Without an id, any edge at the address is.</summary>
    public bool Names(EdgeIdentity edge) => Id == 0 ? Address == edge.Address : Id == edge.Id;

    public void Write(WireWriter writer) => writer.Number(Id).Text(Address);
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
/// <param name="Id">The sender's <see cref="EdgeIdentity.Id"/>.</param>
internal sealed record WritesReport(IReadOnlyList<UnstoredFile> Files, IReadOnlyList<EdgeIdentity> Peers, ulong Id)
    : Message(MessageType.WritesReport)
{
    public static WritesReport Read(ref WireReader reader) => new(reader.List<UnstoredFile>(), reader.List<EdgeIdentity>(), reader.Number());

    public override void Write(WireWriter writer) => writer.List(Files).List(Peers).Number(Id);
}

/// <summary>Between close-to-open edges: the file has lost its last name, so a cached name that leads to it is stale.</summary>
internal sealed record Nameless(InodeKey File) : Message(MessageType.Nameless)
{
    public override void Write(WireWriter writer) => writer.Key(File);
}

/// <summary>Says that an edge has left the site, and holds no writes that anybody should wait for. The answer is <see cref="Done"/>.</summary>
internal sealed record Farewell(EdgeIdentity Edge) : Message(MessageType.Farewell)
{
    public override void Write(WireWriter writer) => writer.Value(Edge);
}
