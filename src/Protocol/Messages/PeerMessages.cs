using Bwmms.MdtCache;

namespace Bwmms.Protocol;

/// <summary>
/// From the server that a client called, to the one that it believes hosts the request's next key. With
/// <paramref name="DistrustHint"/>, a receiver that has only a hint for that key asks the balancer.
/// </summary>
internal sealed record Forward(bool DistrustHint, FsRequest Request) : Message(MessageType.Forward)
{
    public static Forward Read(ref WireReader reader) => new(reader.Flag(), FsRequest.Read(ref reader));

    public override void Write(WireWriter writer) => Request.Write(writer.Flag(DistrustHint));
}

/// <summary>A request has gone as far as it can on one server, and needs a key that is hosted elsewhere.</summary>
/// <param name="NotHere">It did not start, since the sender does not host even its first key.</param>
/// <param name="Hint">Where the sender believes that the next key, or its range, is.</param>
/// <param name="Near">The directory that the next key was found in.</param>
/// <param name="Waited">The sender waited for the balancer.</param>
/// <param name="Request">What is left to do.</param>
internal sealed record Redirect(bool NotHere, Hint Hint, InodeKey Near, bool Waited, FsRequest Request) : Message(MessageType.Redirect)
{
    public static Redirect Read(ref WireReader reader) =>
        new(reader.Flag(), new Hint(reader.Key(), reader.UInt32()), reader.Key(), reader.Flag(), FsRequest.Read(ref reader));

    public override void Write(WireWriter writer) => Request.Write(writer.Flag(NotHere).Key(Hint.Key).Number(Hint.Host).Key(Near).Flag(Waited));
}
