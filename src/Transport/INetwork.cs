using Bwmms.Protocol;

namespace Bwmms.Transport;

/// <summary>Makes channels. Addresses are <c>HOST:PORT</c>, and every callback runs on the node's strand.</summary>
internal interface INetwork
{
    /// <summary>Returns at once. A failure to connect closes the channel.</summary>
    IChannel Connect(Node node, string address);

    /// <exception cref="IOException">The address cannot be used.</exception>
    IListener Listen(Node node, string address, Action<IChannel> accepted);
}

internal interface IListener : IDisposable
{
    /// <summary>The address that is listened on. If port 0 was asked for, this has the port that was chosen.</summary>
    string Address { get; }
}

/// <summary>A two-way stream of frames, which arrive in order until it closes.</summary>
internal interface IChannel
{
    /// <summary>The machine that an accepted channel comes from.</summary>
    string Origin => "";

    void Start(IFrameSink sink);

    void Send(in Frame frame);

    /// <summary>Closes the channel, after trying to deliver the frames already sent. The sink gets no more calls.</summary>
    void Close();
}

internal interface IFrameSink
{
    int MaxFrameBytes => FrameCodec.MaxFrameBytes;

    void OnFrame(in Frame frame);

    /// <summary>The channel ended, or its peer sent something that is not a frame.</summary>
    void OnBroken(Failure failure);
}
