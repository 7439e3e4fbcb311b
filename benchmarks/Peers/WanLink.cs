using System.Collections.Concurrent;
using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using System.Runtime.InteropServices;

namespace Bwmms.Benchmarks;

/// <summary>One way of a WAN, which all its connections share. Bytes queue for their time on the wire, and then travel.</summary>
internal sealed class Lane(double bytesPerSecond)
{
    public static readonly TimeSpan Travel = TimeSpan.FromMilliseconds(21 / 2.0);

    private TimeSpan _freeAt;

    public long Bytes { get; private set; }

    public static Lane Down() => new(7.3e6);

    public static Lane Up() => new(4.6e6);

    /// <summary>When bytes that are sent now arrive.</summary>
    public TimeSpan Send(TimeSpan now, int bytes)
    {
        (_freeAt, Bytes) = ((now > _freeAt ? now : _freeAt) + TimeSpan.FromSeconds(bytes / bytesPerSecond), Bytes + bytes);
        return _freeAt + Travel;
    }
}

/// <summary>A TCP relay on loopback that is as slow as the WAN. It has threads of its own, since timers are too coarse.</summary>
internal sealed partial class WanLink : IDisposable
{
    private const int SegmentBytes = 32 << 10;

    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);
    private readonly Stopwatch _clock = Stopwatch.StartNew();

    public WanLink(string server)
    {
        _listener.Start();
        InThread(() =>
        {
            while (true)
            {
                var (near, far) = (_listener.AcceptSocket(), Service.Connect(server));
                near.NoDelay = true;
                Relay(near, far, Up);
                Relay(far, near, Down);
            }
        });
    }

    public string Address => $"{_listener.LocalEndpoint}";

    public Lane Up { get; } = Lane.Up();

    public Lane Down { get; } = Lane.Down();

    public void Dispose() => _listener.Dispose();

    [LibraryImport("libc", EntryPoint = "usleep")]
    private static partial int Sleep(uint microseconds);

    private static void InThread(Action work, Action? then = null) => new Thread(() =>
    {
        try
        {
            work();
        }
        catch (Exception error) when (error is SocketException or InvalidOperationException)
        {
            // An end has hung up.
        }

        then?.Invoke();
    })
    { IsBackground = true }.Start();

    private void Relay(Socket from, Socket to, Lane lane)
    {
        BlockingCollection<(TimeSpan Due, byte[] Bytes)> underway = [];
        InThread(Receive, underway.CompleteAdding);
        InThread(Deliver, to.Dispose);

        void Receive()
        {
            byte[] buffer = new byte[SegmentBytes];
            while (from.Receive(buffer) is > 0 and var count)
            {
                TimeSpan due;
                lock (lane)
                {
                    due = lane.Send(_clock.Elapsed, count);
                }

                // The sender is held back, so a connection has only a few segments in the queue.
                underway.Add((due, buffer[..count]));
                SleepUntil(due - (Lane.Travel * 2));
            }
        }

        void Deliver()
        {
            foreach (var (due, bytes) in underway.GetConsumingEnumerable())
            {
                SleepUntil(due);
                to.Send(bytes);
            }
        }
    }

    private void SleepUntil(TimeSpan time)
    {
        while (time - _clock.Elapsed is { Ticks: > 0 } left)
        {
            _ = Sleep((uint)left.TotalMicroseconds + 1);
        }
    }
}
