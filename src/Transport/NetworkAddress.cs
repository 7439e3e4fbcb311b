using System.Globalization;
using System.Net;

namespace Bwmms.Transport;

internal static class NetworkAddress
{
    public const string AnyLoopbackPort = "127.0.0.1:0";

    /// <summary>Reads <c>HOST:PORT</c>, with an IPv6 address in brackets. Null if the text is not that.</summary>
    public static EndPoint? Parse(string address)
    {
        int colon = address.LastIndexOf(':');
        if (colon <= 0 || !ushort.TryParse(address.AsSpan(colon + 1), NumberStyles.None, CultureInfo.InvariantCulture, out ushort port))
        {
            return null;
        }

        string host = address[..colon];
        bool isBareIPv6 = host.Contains(':', StringComparison.Ordinal) && host[0] != '[';
        return isBareIPv6 ? null
            : IPAddress.TryParse(host, out var ip) ? new IPEndPoint(ip, port)
            : Uri.CheckHostName(host) == UriHostNameType.Dns ? new DnsEndPoint(host, port)
            : null;
    }

    public static string HostOf(string address) => address[..address.LastIndexOf(':')];

    /// <summary>
    /// The address at which others reach a server: <paramref name="advertise"/> if given, with the listening port added if it names no
    /// port.
    /// </summary>
    public static string Advertised(string? advertise, string listening) =>
        advertise is null ? listening : Parse(advertise) is null ? advertise + listening[listening.LastIndexOf(':')..] : advertise;
}
